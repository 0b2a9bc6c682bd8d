// How thorough an audit must be. links/audit.py works out the table, and explains it.
#pragma once

#include "simd/lanes.hpp"

namespace orthoplex::ISA {

constexpr size_t AUDIT_RANKS = 128, AUDIT_LEVELS = 128;  // as in links/audit.py

struct AuditTable {
    const float* escapes;  // [level], falling: the chance that a round does not catch a point
    const float* losses;   // [k - 1][level]: the share of the best k that stays missed, at worst

    struct Level {
        float escape, loss;
    };

    // The least thorough level that loses at most `allowed`. Its escape is 0 if there is none.
    Level level_for(size_t k, float allowed) const {
        const float* row = losses + (std::clamp<size_t>(k, 1, AUDIT_RANKS) - 1) * AUDIT_LEVELS;
        uint32_t level = 0;
        for (size_t i = 0; i < AUDIT_LEVELS; ++i) level += row[i] > allowed;
        return level < AUDIT_LEVELS ? Level{escapes[level], row[level]} : Level{0, 0};
    }
};

}  // namespace orthoplex::ISA
