// Exact distances. They are summed in double, so no float32 input overflows or cancels.
#pragma once

#include "simd/sums.hpp"

namespace orthoplex::ISA {

enum class Metric { cosine, l2, dot, l1 };  // in the order of METRICS in space.py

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
