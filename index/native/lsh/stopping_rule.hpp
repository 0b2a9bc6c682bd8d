// The stopping rule: how far down the thresholds must go before the best k would have been found.
//
// The best k so far are no nearer than the true ones, so the chance of finding them understates
// the recall, as long as a nearer point does not lie at a much wider angle. Norms that differ allow
// that, and separation() guards against it.
#pragma once

#include "search/shortlist.hpp"

namespace orthoplex::ISA {

constexpr size_t LEVELS = 80;        // as in ladder.py
constexpr size_t SEPARATIONS = 256;  // steps from 0 to 2

struct Ladder {
    const float* thresholds;  // one a level, falling
    const float* probes;      // how many buckets score above each, on average
    const float* chances;     // [SEPARATIONS + 1][LEVELS]: that some table finds such a point
};

// Turns a gap into the separation that the ladder is indexed by: the chord between two directions,
// or for p-stable hashes 2 s / (1 + s), where s is the distance in widths.
struct Geometry {
    Metric metric;
    float query_norm;
    float shortest, longest;  // the norms of all points that only the tables can find
    float width;              // p-stable; else 0

    // A point whose norm is not known.
    float widest_separation(float gap) const {
        return width ? in_widths(gap) : chord(widest_cosine(gap));
    }

    // A point that was found. Its angle is trusted only while it is near the widest one possible.
    float separation(float gap, float norm) const {
        if (width) return in_widths(gap);
        constexpr float TRUST = 0.1f;  // at most triples a 5% chance of a miss, at the rarest norms
        const float widest = widest_cosine(gap);
        return chord(std::min(cosine(gap, norm), widest + TRUST * (1 - widest * widest)));
    }

   private:
    float in_widths(float gap) const {
        const float distance = metric == Metric::l1 ? gap : std::sqrt(gap);
        return 2 - 2 / (1 + distance / width);
    }

    static float chord(float cosine) { return std::sqrt(2 - 2 * cosine); }

    float cosine(float gap, float norm) const {
        const float squares = metric == Metric::dot ? 0 : query_norm * query_norm + norm * norm;
        const float value = (squares - gap) / (2 * query_norm * norm);
        return value > -1 ? std::min(value, 1.0f) : -1;
    }

    float widest_cosine(float gap) const {
        if (metric == Metric::dot) return cosine(gap, gap < 0 ? longest : shortest);
        const float tangent = std::sqrt(std::max(query_norm * query_norm - gap, 0.0f));
        return cosine(gap, std::max(std::min(tangent, longest), shortest));
    }
};

// What each of a shard's best k is worth, as shares of 1. Points are dealt to the shards at random,
// so the j-th is among the best k of them all with chance P(Binomial(k, 1 / shards) >= j). The ones
// that are lie nearer than is usual for their rank, so a mean with these weights errs low.
inline std::vector<float> rank_weights(size_t k, size_t shards) {
    std::vector<float> weights(k);
    const double odds = std::log(shards - 1.0);
    double log_chance = -(k * std::log(double(shards))), tail = 0;  // of holding all k
    for (size_t j = k; j >= 1; --j) {
        tail += std::exp(log_chance);
        weights[j - 1] = tail * shards / k;
        log_chance += odds + std::log(j / (k - j + 1.0));
    }
    return weights;
}

// For each level, the mean chance of having found the points that were added.
class Outlook {
   public:
    void add(const Ladder& ladder, float separation, float weight) {
        const float place = (separation < 2 ? std::max(separation, 0.0f) : 2) * (SEPARATIONS / 2);
        const size_t step = std::min(size_t(place), SEPARATIONS - 1);
        const float* near = ladder.chances + step * LEVELS;
        const float far_weight = weight * (place - step), near_weight = weight - far_weight;
        for (size_t level = 0; level < LEVELS; level += FLOATS)
            store(chances_ + level, load<Floats>(chances_ + level) +
                                        near_weight * load<Floats>(near + level) +
                                        far_weight * load<Floats>(near + LEVELS + level));
    }

    float at(size_t level) const { return std::min(chances_[level], 1.0f); }

    // The first level that reaches `target`, or LEVELS.
    size_t level_for(float target) const {
        uint32_t short_of = 0;
        for (size_t level = 0; level < LEVELS; ++level) short_of += !(chances_[level] >= target);
        return short_of;
    }

   private:
    alignas(LINE) float chances_[LEVELS] = {};
};

}  // namespace orthoplex::ISA
