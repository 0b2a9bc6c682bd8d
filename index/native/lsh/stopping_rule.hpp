// The stopping rule: how deep a query must probe before it would have found its best k.
//
// A "depth" is a step of the probe schedule. Probing to a depth looks up every bucket whose score
// reaches that depth's threshold. The best k so far are no nearer than the true ones, so the chance
// of finding them understates the recall, as long as a nearer point does not lie at a much wider
// angle. separation.hpp guards against that.
#pragma once

#include <vector>

#include "simd/lanes.hpp"

namespace orthoplex::ISA {

constexpr size_t DEPTHS = 96;        // as in lsh/stopping_rule.py
constexpr size_t SEPARATIONS = 256;  // steps from 0 to 2

// What each depth costs and finds. lsh/stopping_rule.py works it out.
struct ProbeSchedule {
    const float* thresholds;  // one a depth, falling
    const float* probes;      // how many buckets score above each, on average
    const float* chances;     // [SEPARATIONS + 1][DEPTHS]: that some table finds such a point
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

// For each depth, the mean chance of having found the points that were added.
class FindChances {
   public:
    // Counts a point at `separation` in the mean. The weights of all points add up to 1.
    void add(const ProbeSchedule& schedule, float separation, float weight) {
        const float place = (separation < 2 ? std::max(separation, 0.0f) : 2) * (SEPARATIONS / 2);
        const size_t step = std::min(size_t(place), SEPARATIONS - 1);
        const float* near = schedule.chances + step * DEPTHS;
        const float far_weight = weight * (place - step), near_weight = weight - far_weight;
        for (size_t depth = 0; depth < DEPTHS; depth += FLOATS)
            store(chances_ + depth, load<Floats>(chances_ + depth) +
                                        near_weight * load<Floats>(near + depth) +
                                        far_weight * load<Floats>(near + DEPTHS + depth));
    }

    float at(size_t depth) const { return std::min(chances_[depth], 1.0f); }

    // The first depth that reaches `target`, or DEPTHS.
    size_t depth_for(float target) const {
        uint32_t short_of = 0;
        for (size_t depth = 0; depth < DEPTHS; ++depth) short_of += !(chances_[depth] >= target);
        return short_of;
    }

   private:
    alignas(LINE) float chances_[DEPTHS] = {};
};

}  // namespace orthoplex::ISA
