// The int8 copy of a residual: dim values, then its step and the length of its rounding error.
// The error makes the lower bound certain, so this stage loses no neighbour.
#pragma once

#include "space.hpp"

namespace orthoplex::ISA {

struct CodeScale {
    float step, error;
};

constexpr size_t code_bytes(size_t dim) { return dim + sizeof(CodeScale); }

// The sum over i of term(x[i], step * code[i]).
template <class Term>
float code_sum(const float* x, const int8_t* code, float step, size_t dim, Term term) {
    return summed<Floats>(
        dim, [&](size_t i) { return term(load<Floats>(x + i), widened(code + i) * step); },
        [&](size_t i) { return term(x[i], code[i] * step); });
}

inline float largest_magnitude(const float* x, size_t dim) {
    int32_t bits = 0;  // magnitudes order as their bits do, and integer maxima vectorise
    for (size_t i = 0; i < dim; ++i) bits = std::max(bits, load<int32_t>(x + i) & 0x7fffffff);
    return load<float>(&bits);
}

// code = round(x / step), with step = max |x| / 127.
inline void write_code(Metric metric, const float* __restrict x, size_t dim,
                       int8_t* __restrict code) {
    const float step = std::max(largest_magnitude(x, dim) / 127, 1e-30f), gain = 1 / step;
    for (size_t i = 0; i < dim; ++i) code[i] = int8_t(int32_t(x[i] * gain + 128.5f) - 128);
    const float error = metric == Metric::l1 ? code_sum(x, code, step, dim, absolute_gap)
                                             : std::sqrt(code_sum(x, code, step, dim, squared_gap));
    // A hundredth of a step a coordinate covers the float32 rounding of x and of later sums.
    const float rounding = 0.01f * step * (metric == Metric::l1 ? dim : std::sqrt(float(dim)));
    store(code + dim, CodeScale{step, error + rounding + 1e-18f});
}

struct CodedGap {
    float gap, least;  // the gap to the int8 copy, and the least that the true one can be
};

inline CodedGap coded_gap(Metric metric, const float* query, const int8_t* code, size_t dim) {
    constexpr float SHRINK = 1 - 2e-5f;  // the relative error of a float32 sum
    const auto [step, error] = load<CodeScale>(code + dim);
    if (metric == Metric::dot) {
        const float gap = -2 * code_sum(query, code, step, dim, product);
        return {gap, gap - 2 * error};
    }
    if (metric == Metric::l1) {
        const float gap = code_sum(query, code, step, dim, absolute_gap);
        return {gap, gap * SHRINK - error};
    }
    const float gap = code_sum(query, code, step, dim, squared_gap);
    const float nearest = std::max(std::sqrt(gap) * SHRINK - error, 0.0f);
    return {gap, nearest * nearest};
}

}  // namespace orthoplex::ISA
