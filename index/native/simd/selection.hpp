// Picks a few out of many without sorting: the set bits of a word, or the smallest values.
#pragma once

#include "simd/memory.hpp"

namespace orthoplex::ISA {

// Writes first + i for each bit i of `word`, and returns how many there are. May write 64 rows.
inline size_t list_rows(Row* to, Row first, uint64_t word) {
    constexpr size_t FEW = 4;  // as under a narrow filter; these are cheaper one by one
    const size_t count = __builtin_popcountll(word);
    if (count <= FEW)
        for (size_t i = 0; i < FEW; ++i, word &= word - 1)
            to[i] = first + __builtin_ctzll(word | uint64_t(1) << 63);
    else
        for (size_t i = 0; i < 64; i += FLOATS)
            to += compress(to, lane_numbers<Uints>() + Row(first + i),
                           word >> i & first_lanes(FLOATS));
    return count;
}

// Writes the positions of the values that are at most `cut`, and returns how many there are. They
// are usually few, so they are listed a word at a time.
inline size_t places_at_most(const float* values, size_t count, float cut, uint32_t* places) {
    size_t found = 0, first = 0;
    for (; first + 64 <= count; first += 64) {
        uint64_t word = 0;
        for (size_t i = 0; i < 64; i += FLOATS)
            word |= uint64_t(at_most(load<Floats>(values + first + i), Floats{} + cut)) << i;
        found += list_rows(places + found, first, word);
    }
    for (; first < count; first += FLOATS)
        found += compress(
            places + found, lane_numbers<Uints>() + uint32_t(first),
            at_most(load<Floats>(values + first), Floats{} + cut) & first_lanes(count - first));
    return found;
}

// A cut that at least `wanted` of the values are at or below, and seldom many more; or `most`, if
// that is lower. The values are split into `wanted` or more groups, and the cut is some group's
// least.
inline float cut_for(const float* values, size_t count, size_t wanted, float most,
                     Buffer<float>& scratch) {
    const size_t groups = (2 * wanted + FLOATS - 1) / FLOATS * FLOATS;
    if (count < groups) return most;
    float* least = scratch.reserve(groups);
    for (size_t group = 0; group < groups; group += FLOATS) {
        Floats lows = Floats{} + INF;
        for (size_t i = group; i + FLOATS <= count; i += groups)
            lows = smaller(load<Floats>(values + i), lows);
        store(least + group, lows);
    }
    const auto at_or_below = [&](float cut) {
        size_t total = 0;
        for (size_t i = 0; i < groups; i += FLOATS)
            total += __builtin_popcount(at_most(load<Floats>(least + i), Floats{} + cut));
        return total;
    };
    if (at_or_below(most) <= wanted) return most;
    float low = -INF, cut = most;  // a search with each group's least in turn as the pivot
    for (size_t i = 0; i < groups; ++i) {
        if (!(low < least[i] && least[i] < cut)) continue;
        const size_t total = at_or_below(least[i]);
        (total < wanted ? low : cut) = least[i];
        if (total >= wanted && total <= wanted + wanted / 8) break;
    }
    return cut;
}

}  // namespace orthoplex::ISA
