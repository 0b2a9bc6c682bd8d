// How far apart the hashes see a query and a point. The chance of finding the point depends on that
// alone. Where norms differ, a nearer point can lie at a wider angle; separation() allows for it.
#pragma once

#include "simd/distance.hpp"

namespace orthoplex::ISA {

// Turns a gap into the separation that the schedule is indexed by: the chord between two
// directions, or for p-stable hashes 2 s / (1 + s), where s is the distance in widths.
struct SeparationRule {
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

}  // namespace orthoplex::ISA
