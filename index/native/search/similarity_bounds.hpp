// Certain bounds on similarities, for the scans of database/query/ranking/scan.py. A similarity is
// the cosine, the product, or minus the l1 or the squared l2 distance.
//
// A `side` of 1 asks for the most that one can be, and -1 for the least. NaN means no bound.
#pragma once

#include <vector>

#include "quantize/code_bounds.hpp"

namespace orthoplex::ISA {

constexpr double DOUBLE_ROUNDING = 1e-11;  // of a sum, here and in the exact similarity

// Writes the bound for example e and rows[i] to to[e * count + i], from the rows' codes.
inline void bound_by_codes(const VectorStore& store, const float* examples,
                           const std::vector<float>& sides, const int64_t* rows, size_t count,
                           double* to) {
    struct Example {
        Residual residual;
        BoundingQuery query;
        double origin, slope;  // from a gap to a similarity
    };
    const Space& space = store.space;
    std::vector<Example> placed(sides.size());
    for (size_t e = 0; e < sides.size(); ++e) {
        auto& [residual, query, origin, slope] = placed[e];
        const float* example = examples + e * space.dim;
        space.place_query(example, residual);
        query.set(store, residual);
        origin = 0, slope = -space.unit * (space.metric == Metric::l1 ? 1 : space.unit);
        if (space.metric == Metric::cosine) origin = 1 + sides[e] * DOUBLE_ROUNDING, slope /= 2;
        if (space.metric == Metric::dot) {
            for (size_t i = 0; i < space.dim; ++i) {
                const double term = example[i] * space.centre[i];
                origin += term + sides[e] * DOUBLE_ROUNDING * std::abs(term);
            }
            slope = -space.unit * std::sqrt(inner(example, example, space.dim)) / 2;
        }
        if (residual.outlier) origin = NAN;
    }
    CodeReader codes;
    codes.reset(store);
    codes.each_group(rows, count, [&](size_t first, const CodeGroup& group) {
        for (size_t e = 0; e < sides.size(); ++e) {
            const Example& example = placed[e];
            float gaps[FLOATS];
            double bounds[FLOATS];
            orthoplex::ISA::store(gaps, example.query.bounds(group, -sides[e]));
            for (size_t i = 0; i < FLOATS; ++i)
                bounds[i] = example.origin + example.slope * gaps[i];
            if (first + FLOATS <= count) std::copy_n(bounds, FLOATS, to + e * count + first);
            else std::copy_n(bounds, count - first, to + e * count + first);
        }
    });
}

// The same for products, from the vectors, in an index whose codes serve another metric.
inline void bound_products(const VectorStore& store, const float* examples,
                           const std::vector<float>& sides, const int64_t* rows, size_t count,
                           double* to) {
    constexpr size_t AHEAD = 4;  // vectors being fetched
    const size_t dim = store.space.dim;
    Buffer<float> scratch;
    for (const float side : sides) {
        const double margin = side * DOUBLE_ROUNDING * std::sqrt(inner(examples, examples, dim));
        for (size_t i = 0; i < count; ++i) {
            if (i + AHEAD < count) store.vectors.fetch(rows[i + AHEAD]);
            const auto [along, square] = double_sum(
                examples, store.vectors.floats(rows[i], scratch), dim, product_and_square);
            *to++ = along + margin * std::sqrt(square);
        }
        examples += dim;
    }
}

// Bounds MaxSim, the sum of each query vector's similarity to a value's nearest, by working in
// float32. Each pair of lanes has one of the query's vectors, so a sum goes across no others.
class MaxSimBounds {
   public:
    MaxSimBounds(Metric metric, const float* query, size_t count, size_t dim, float side)
        : metric_(metric),
          dim_(dim),
          pairs_((dim + 1) / 2),
          groups_((count + DOUBLES - 1) / DOUBLES) {
        rounding_ = side * (dim + 8) * 0x1p-23f;  // twice what a sum of so many terms can lose
        float* lanes = lanes_.reserve(groups_ * pairs_ * FLOATS);
        weights_.resize(groups_ * FLOATS), best_.reserve(groups_ * FLOATS);
        for (size_t q = 0; q < count; ++q, query += dim) {
            const double length = std::sqrt(inner(query, query, dim));
            const double gain = !is_product() ? 1 : length > 0 ? 1 / length : 0;
            float* own = lanes + q / DOUBLES * pairs_ * FLOATS + q % DOUBLES * 2;
            for (size_t i = 0; i < dim; ++i) own[i / 2 * FLOATS + i % 2] = query[i] * gain;
            weights_[2 * q] = metric == Metric::dot ? length : 1;
        }
    }

    // For the value that has these `count` vectors.
    double bound(const float* vectors, size_t count) {
        std::fill_n(best_.data(), groups_ * FLOATS, -INF);
        unsound_ = Floats{};
        for (size_t first = 0; first < count; first += AT_ONCE) {
            const float* some[AT_ONCE];
            for (size_t i = 0; i < AT_ONCE; ++i)
                some[i] = vectors + std::min(first + i, count - 1) * dim_;
            if (is_product()) compare(some, product);
            else if (metric_ == Metric::l2) compare(some, squared_gap);
            else compare(some, absolute_gap);
        }
        Doubles total{};
        for (size_t i = 0; i < weights_.size(); i += DOUBLES)
            total += widened(&best_[i]) * load<Doubles>(&weights_[i]);
        return lane_sum(total) + lane_sum(unsound_);
    }

   private:
    static constexpr size_t AT_ONCE = 8;  // vectors, so that no addition waits for another
    // Outside this range a sum of squares may have underflowed, or a sum overflowed.
    static constexpr float LEAST = 1e-30f, MOST = 1e30f;

    bool is_product() const { return metric_ == Metric::cosine || metric_ == Metric::dot; }

    // The gains and margins of products, which depend on the vectors' lengths.
    void measure(const float* const* some, float* gains, float* margins) const {
        Floats sums[std::max(AT_ONCE, FLOATS)] = {};
        size_t at = 0;
        for (; at + FLOATS <= dim_; at += FLOATS)
            for (size_t i = 0; i < AT_ONCE; ++i)
                sums[i] += load<Floats>(some[i] + at) * load<Floats>(some[i] + at);
        float squares[std::size(sums)];
        for (size_t i = 0; i < AT_ONCE; i += FLOATS) store(squares + i, lane_sums(sums + i));
        for (; at < dim_; ++at)
            for (size_t i = 0; i < AT_ONCE; ++i) squares[i] += some[i][at] * some[i][at];
        for (size_t i = 0; i < AT_ONCE; i += FLOATS) {
            const Floats square = load<Floats>(squares + i), ones = Floats{} + 1;
            const Ints sound = (square > LEAST) & (square < MOST);
            const Floats length = sound ? roots(square) : ones * NAN;
            const Floats gain = metric_ == Metric::dot ? ones : 1 / length;
            const Floats margin = rounding_ * (metric_ == Metric::dot ? length : 2 * ones);
            std::memcpy(gains + i, &gain, std::min(AT_ONCE, FLOATS) * sizeof(float));
            std::memcpy(margins + i, &margin, std::min(AT_ONCE, FLOATS) * sizeof(float));
        }
    }

    template <class Term>
    void compare(const float* const* some, Term term) {
        // A bound is sum * gain + margin.
        float gains[AT_ONCE], margins[AT_ONCE];
        std::fill_n(gains, AT_ONCE, rounding_ - 1);
        std::fill_n(margins, AT_ONCE, std::copysign(LEAST, rounding_));
        if (is_product()) measure(some, gains, margins);
        for (size_t group = 0; group < groups_; ++group) {
            const float* lanes = &lanes_[group * pairs_ * FLOATS];
            Floats sums[AT_ONCE] = {};
            const auto add = [&](size_t at, auto pair_at) {
                const Floats query = load<Floats>(lanes + at / 2 * FLOATS);
                for (size_t i = 0; i < AT_ONCE; ++i)
                    sums[i] += term(query, (Floats)(Longs{} + pair_at(some[i] + at)));
            };
            for (size_t at = 0; at + 1 < dim_; at += 2)
                add(at, [](const float* from) { return load<uint64_t>(from); });
            if (dim_ % 2)
                add(dim_ - 1, [](const float* from) {
                    return load<uint64_t>(std::array{*from, 0.f}.data());
                });
            Floats best = load<Floats>(&best_[group * FLOATS]), unsound{};
            for (size_t i = 0; i < AT_ONCE; ++i) {
                const Floats bound = (sums[i] + swapped<1>(sums[i])) * gains[i] + margins[i];
                best = larger(best, bound), unsound += bound;
            }
            unsound_ += unsound * 0;
            store(&best_[group * FLOATS], best);
        }
    }

    Metric metric_;
    size_t dim_, pairs_, groups_;
    float rounding_;
    Buffer<float> lanes_, best_;   // [group][pair of coordinates][lane]; [group][lane]
    std::vector<double> weights_;  // 0 for a spare lane
    Floats unsound_;               // NaN once a bound is not finite, and else 0
};

}  // namespace orthoplex::ISA
