// Exact distances. They are summed in double, so no float32 input overflows or cancels.
#pragma once

#include "simd/row_groups.hpp"

namespace orthoplex::ISA {

enum class Metric { cosine, l2, dot, l1 };  // in the order of METRICS in space.py

inline double inner(const float* a, const float* b, size_t dim) {
    return double_sum(a, b, dim, product);
}

// A product of two floats is exact in double, and all sums here add in one order. So a vector's
// product with a copy of itself is its squared norm to the bit, and their distance is 0.
class ExactQuery {
   public:
    ExactQuery(Metric metric, const float* query, size_t dim)
        : metric_(metric), query_(query), dim_(dim) {
        const auto* own = reinterpret_cast<const int8_t*>(query);
        if (metric == Metric::cosine)
            square_ = sums({own, own, own, own}, fetch_nothing, product)[0];
    }

    // To some rows of float32.
    Several<double> distances(const Several<const int8_t*>& rows, const FetchRows& fetch) const {
        Several<double> found;
        if (metric_ == Metric::l1) return sums(rows, fetch, absolute_gap);
        if (metric_ == Metric::l2) {
            found = sums(rows, fetch, squared_gap);
            for (double& distance : found) distance = std::sqrt(distance);
        } else if (metric_ == Metric::dot) {
            found = sums(rows, fetch, product);
            for (double& distance : found) distance = 0.0 - distance;
        } else {
            const auto pairs = sums(rows, fetch, product_and_square);
            for (size_t r = 0; r < TOGETHER; ++r) {
                const auto [along, square] = pairs[r];
                found[r] = 1.0 - std::clamp(along / std::sqrt(square_ * square), -1.0, 1.0);
            }
        }
        return found;
    }

   private:
    template <class Fetch, class Term>
    auto sums(const Several<const int8_t*>& rows, Fetch fetch, Term term) const
        -> Several<decltype(term(0.0, 0.0))> {
        const float* query = query_;
        return summed_rows<Doubles, float>(
            rows, dim_, fetch,
            [=](const float* x, size_t i, size_t) { return term(widened(query + i), widened(x)); },
            [=](double x, size_t i, size_t) { return term(double(query[i]), x); });
    }

    Metric metric_;
    const float* query_;
    size_t dim_;
    double square_ = 0;
};

}  // namespace orthoplex::ISA
