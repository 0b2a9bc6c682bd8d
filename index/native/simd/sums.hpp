// Sums over the coordinates of two arrays, such as products and distances, in float or double.
#pragma once

#include "simd/lanes.hpp"

namespace orthoplex::ISA {

// Two sums that are made in one pass.
template <class T>
struct SumPair {
    T first, second;

    SumPair operator+(const SumPair& other) const {
        return {first + other.first, second + other.second};
    }
    void operator+=(const SumPair& other) { *this = *this + other; }
};

inline float total_of(Floats sums) { return lane_sum(sums); }
inline double total_of(Doubles sums) { return lane_sum(sums); }
inline SumPair<double> total_of(SumPair<Doubles> sums) {
    return {lane_sum(sums.first), lane_sum(sums.second)};
}

// The terms of the sums below. Each takes vectors and scalars alike.
constexpr auto product = [](auto a, auto b) { return a * b; };
constexpr auto product_and_square = [](auto a, auto b) {
    return SumPair<decltype(a)>{a * b, b * b};
};
constexpr auto squared_gap = [](auto a, auto b) { return (a - b) * (a - b); };
constexpr auto absolute_gap = [](auto a, auto b) { return magnitude(a - b); };

// The sum of `count` terms. wide(i) gives the terms for a vector of positions from i on, and
// narrow(i) the term for position i alone.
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

// The sum over i of term(a[i], b[i]), in double.
template <class Term>
auto double_sum(const float* a, const float* b, size_t dim, Term term) {
    return summed<Doubles>(
        dim, [&](size_t i) { return term(widened(a + i), widened(b + i)); },
        [&](size_t i) { return term(double(a[i]), double(b[i])); });
}

// The same in float.
template <class Term>
float float_sum(const float* a, const float* b, size_t dim, Term term) {
    return summed<Floats>(
        dim, [&](size_t i) { return term(load<Floats>(a + i), load<Floats>(b + i)); },
        [&](size_t i) { return term(a[i], b[i]); });
}

}  // namespace orthoplex::ISA
