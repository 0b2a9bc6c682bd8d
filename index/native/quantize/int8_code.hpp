// The int8 copy of a residual: dim values, then its step, the length of its rounding error and its
// own squared length. The error makes the lower bound certain, so this stage loses no neighbour.
#pragma once

#include "quantize/levels.hpp"
#include "quantize/space.hpp"

namespace orthoplex::ISA {

// The three floats that follow the values of a code.
struct CodeScale {
    float step, error, square;
};

// The sum over i of term(x[i], step * code[i]).
template <class Term>
float code_sum(const float* x, const int8_t* code, float step, size_t dim, Term term) {
    return summed<Floats>(
        dim, [&](size_t i) { return term(load<Floats>(x + i), widened(code + i) * step); },
        [&](size_t i) { return term(x[i], code[i] * step); });
}

// The same for several codes of any type of Value, each with the step of its scale.
template <class Value, class Fetch, class Term>
Several<float> code_sums(const float* x, const Several<const int8_t*>& codes,
                         const Several<CodeScale>& scales, size_t dim, Fetch fetch, Term term) {
    const Several<float> steps{scales[0].step, scales[1].step, scales[2].step, scales[3].step};
    return summed_rows<Floats, Value>(
        codes, dim, fetch,
        [=](const Value* from, size_t i, size_t r) {
            return term(load<Floats>(x + i), widened(from) * steps[r]);
        },
        [=](Value value, size_t i, size_t r) { return term(x[i], widened_one(value) * steps[r]); });
}

// Twice what a sum of summed_rows() in float32 can lose, relative to its terms' magnitudes.
inline float sum_rounding(size_t dim) { return (dim / FLOATS + 32) * 0x1p-23f; }

inline float largest_magnitude(const float* x, size_t dim) {
    int32_t bits = 0;  // magnitudes order as their bits do, and integer maxima vectorise
    for (size_t i = 0; i < dim; ++i) bits = std::max(bits, load<int32_t>(x + i) & 0x7fffffff);
    return load<float>(&bits);
}

// to[i] = round(x[i] * gain), which must fit an Integer.
template <class Integer>
void round_to(const float* __restrict x, float gain, size_t dim, Integer* __restrict to) {
    constexpr int32_t OFFSET = 1 << (8 * sizeof(Integer) - 1);  // so that truncation rounds down
    for (size_t i = 0; i < dim; ++i)
        to[i] = Integer(int32_t(x[i] * gain + (OFFSET + 0.5f)) - OFFSET);
}

// code = round(x / step), with step = max |x| / 127.
inline void write_code(Metric metric, const float* __restrict x, size_t dim,
                       int8_t* __restrict code) {
    const float step = std::max(largest_magnitude(x, dim) / 127, 1e-30f);
    round_to(x, 1 / step, dim, code);
    int32_t squares = 0;
    for (size_t i = 0; i < dim; ++i) squares += int16_t(code[i]) * int16_t(code[i]);
    const float error = metric == Metric::l1 ? code_sum(x, code, step, dim, absolute_gap)
                                             : std::sqrt(code_sum(x, code, step, dim, squared_gap));
    // A hundredth of a step a coordinate covers the float32 rounding of x and of later sums.
    const float rounding = 0.01f * step * (metric == Metric::l1 ? dim : std::sqrt(float(dim)));
    store(code + dim,
          CodeScale{step, error + rounding + 1e-18f, float(double(step) * step * squares)});
}

struct CodedGap {
    float gap, least;  // the gap to the code, and the least that the true one can be
};

// The query rounded to int16, so that its product with a code is a sum of integers.
class CodedQuery {
   public:
    void set(const Space& space, const Residual& query) {
        metric_ = space.metric, dim_ = space.dim, values_ = query.values.data();
        const float total =
            float_sum(values_, values_, dim_, [](auto a, auto) { return magnitude(a); });
        // Each level fits 16 bits, and no product with a code can pass 31.
        step_ = std::max({largest_magnitude(values_, dim_) / 32000, total / 16e6f, 1e-30f});
        double squares = 0;
        levels_.set(dim_, [&](int16_t* levels) {
            round_to(values_, 1 / step_, dim_, levels);
            int64_t sum = 0;
            for (size_t i = 0, dim = dim_; i < dim; ++i) sum += levels[i] * levels[i];
            squares = sum;
        });
        square_ = double(step_) * step_ * squares;
        rounding_ = 0.51f * step_ * std::sqrt(float(dim_));
    }

    // Takes a row's own code for the query, under a metric other than l1.
    void set(const Space& space, const int8_t* code, CodeScale scale) {
        metric_ = space.metric, dim_ = space.dim;
        step_ = scale.step, rounding_ = scale.error, square_ = scale.square;
        levels_.set(dim_, [=, dim = dim_](int16_t* levels) { std::copy_n(code, dim, levels); });
    }

    // The query's gaps to the rows that have these codes.
    template <class Fetch>
    [[gnu::always_inline]] Several<CodedGap> gaps_to(const Several<const int8_t*>& codes,
                                                     const Several<CodeScale>& scales,
                                                     Fetch fetch) const {
        Several<CodedGap> gaps;
        if (metric_ == Metric::l1) {
            const auto sums = code_sums<int8_t>(values_, codes, scales, dim_, fetch, absolute_gap);
            for (size_t r = 0; r < TOGETHER; ++r)
                gaps[r] = {sums[r], sums[r] * (1 - sum_rounding(dim_)) - scales[r].error};
            return gaps;
        }
        const Several<int32_t> products = levels_.products(codes, fetch);
        for (size_t r = 0; r < TOGETHER; ++r) gaps[r] = gap_from(products[r], scales[r]);
        return gaps;
    }

   protected:
    Metric metric_;
    size_t dim_;
    const float* values_;
    Levels levels_;
    float step_, rounding_;  // the second bounds the length of the query's rounding error
    double square_;

   private:
    CodedGap gap_from(int32_t levels, CodeScale scale) const {
        constexpr float SHRINK = 1 - 2e-5f;  // the relative error of a float32 sum
        const auto [step, error, square] = scale;
        const double along = double(step) * step_ * levels;
        if (metric_ == Metric::dot) {
            const float gap = -2 * along;
            return {gap, gap - 2 * (error + rounding_ * std::sqrt(square))};
        }
        const float gap = larger(square_ + square - 2 * along, 0.0);
        const float nearest = larger(
            std::sqrt(larger(gap * SHRINK - 1e-7f * square, 0.0f)) - error - rounding_, 0.0f);
        return {gap, nearest * nearest};
    }
};

}  // namespace orthoplex::ISA
