// Exact distances. They are summed in double, so no float32 input overflows or cancels.
#pragma once

#include "simd/lanes.hpp"

namespace orthoplex::ISA {

enum class Metric { cosine, l2, dot, l1 };  // in the order of settings.METRICS

// Two sums that are made in one pass.
template <class T>
struct Two {
    T first, second;

    Two operator+(const Two& other) const { return {first + other.first, second + other.second}; }
    void operator+=(const Two& other) { *this = *this + other; }
};

inline float total_of(Floats sums) { return lane_sum(sums); }
inline double total_of(Doubles sums) { return lane_sum(sums); }
inline Two<double> total_of(Two<Doubles> sums) {
    return {lane_sum(sums.first), lane_sum(sums.second)};
}

// The terms of the sums below. Each takes vectors and scalars alike.
constexpr auto product = [](auto a, auto b) { return a * b; };
constexpr auto product_and_square = [](auto a, auto b) { return Two<decltype(a)>{a * b, b * b}; };
constexpr auto squared_gap = [](auto a, auto b) { return (a - b) * (a - b); };
constexpr auto absolute_gap = [](auto a, auto b) { return magnitude(a - b); };

// The sum over i of term(a(i), b(i)). `wide` gives the term for a vector of positions from i on,
// and `narrow` for position i alone.
template <class V, class Wide, class Narrow>
auto summed(size_t count, Wide wide, Narrow narrow) {
    constexpr size_t lanes = LANES<V>;
    decltype(wide(0)) sums[4] = {};
    size_t i = 0;
    for (; i + 4 * lanes <= count; i += 4 * lanes)
        for (size_t j = 0; j < 4; ++j) sums[j] += wide(i + j * lanes);
    for (; i + lanes <= count; i += lanes) sums[0] += wide(i);
    auto total = total_of((sums[0] + sums[1]) + (sums[2] + sums[3]));
    for (; i < count; ++i) total += narrow(i);
    return total;
}

template <class Term>
auto double_sum(const float* a, const float* b, size_t dim, Term term) {
    return summed<Doubles>(
        dim, [&](size_t i) { return term(widened(a + i), widened(b + i)); },
        [&](size_t i) { return term(double(a[i]), double(b[i])); });
}

template <class Term>
float float_sum(const float* a, const float* b, size_t dim, Term term) {
    return summed<Floats>(
        dim, [&](size_t i) { return term(load<Floats>(a + i), load<Floats>(b + i)); },
        [&](size_t i) { return term(a[i], b[i]); });
}

// A product of two floats is exact in double, and all sums here add in one order. So a vector's
// product with a copy of itself is its squared norm to the bit.
inline double inner(const float* a, const float* b, size_t dim) {
    return double_sum(a, b, dim, product);
}

// `query_square` is inner(query, query).
inline double exact_distance(Metric metric, const float* query, double query_square,
                             const float* point, size_t dim) {
    if (metric == Metric::l2) return std::sqrt(double_sum(query, point, dim, squared_gap));
    if (metric == Metric::l1) return double_sum(query, point, dim, absolute_gap);
    if (metric == Metric::dot) return 0.0 - inner(query, point, dim);
    const auto [along, square] = double_sum(query, point, dim, product_and_square);
    return 1.0 - std::clamp(along / std::sqrt(query_square * square), -1.0, 1.0);
}

}  // namespace orthoplex::ISA
