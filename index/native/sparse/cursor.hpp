// Reads one term's postings within some rows of a segment, and scores them.
#pragma once

#include "sparse/segment.hpp"

namespace orthoplex::ISA::sparse {

// In a text, a posting scores weight × count / (count + constant + slope × the row's length).
// Otherwise it scores weight × value.
struct Saturation {
    double constant, slope;
};

// A product that is rounded before anything is added to it, so that every build gets the same sum.
inline double unfused_product(double a, double b) {
    const volatile double product = a * b;
    return product;
}

// The first slot that is at least `wanted`, or `end`.
inline const Slot* seek(const Slot* from, const Slot* end, size_t wanted) {
    if (size_t(end - from) > SLOTS_PAD && from[SLOTS_PAD] < wanted) {
        size_t step = SLOTS_PAD;
        do from += step, step *= 2;
        while (size_t(end - from) > step && from[step] < wanted);
        for (step = std::min<size_t>(step, end - from); step > SLOTS_PAD;) {
            const size_t half = step / 2;
            from += from[half] < wanted ? half : 0, step -= half;
        }
    }
    if (wanted >= SEGMENT_ROWS) return end;
    const uint16_t left = std::min<size_t>(end - from, SLOTS_PAD), limit = wanted;
#ifdef __AVX2__
    const __m256i slots = load<__m256i>(from);
    const __m256i reached =
        _mm256_cmpeq_epi16(_mm256_max_epu16(slots, _mm256_set1_epi16(limit)), slots);
    return from +
           __builtin_ctzll(uint32_t(_mm256_movemask_epi8(reached)) | uint64_t(1) << 2 * left) / 2;
#else
    uint16_t passed = 0;
    for (uint16_t at = 0; at < SLOTS_PAD; ++at) passed += (at < left) & (from[at] < limit);
    return from + passed;
#endif
}

struct Cursor {
    const Slot *next, *end;  // the postings that are left
    const Slot* list;        // the start of the whole list, where `values` and `bitmap` count from
    Values values;
    Bitmap bitmap;
    const uint32_t* lengths;  // null unless it is a text
    uint32_t first_slot;      // of the segment, where `lengths` and `bitmap` begin
    uint32_t term;            // its place in the query
    double weight;
    Saturation saturation;
    double most, least;  // that it adds to a row's score. A row that lacks the term gets 0

    // For the slots from `first` up to `stop`.
    Cursor(const Segment& segment, size_t number, size_t first, size_t stop, size_t place,
           double term_weight, Saturation of_field)
        : end(segment.begin(number + 1)),
          list(segment.begin(number)),
          values(segment.values()),
          bitmap(segment.bitmap(number)),
          lengths(segment.is_text ? segment.lengths.data() : nullptr),
          first_slot(segment.first_slot()),
          term(place),
          weight(term_weight),
          saturation(of_field) {
        __builtin_prefetch(list);
        if (values.bytes) values.bytes += segment.starts[number];
        else values.floats += segment.starts[number];
        next = first > first_slot ? seek(list, end, first) : list;
        if (segment.base() + stop < segment.stop) end = seek(next, end, stop);

        const auto [highest, lowest] = segment.extremes[number];
        const double one =
            lengths ? weight / (1 + saturation.constant / highest + saturation.slope * lowest)
                    : weight * highest;
        const double other = lengths ? 0 : weight * lowest;
        most = std::max({one, other, 0.0}), least = std::min({one, other, 0.0});
    }

    size_t left() const { return end - next; }

    // The score of the list's posting number `at`, which is that of `slot`.
    double score(size_t at, size_t slot) const {
        const double value = values[at];
        if (!lengths) return weight * value;
        return weight * value /
               (value + saturation.constant + saturation.slope * lengths[slot - first_slot]);
    }

    // The same, to the last bit on every build.
    double exact_score(size_t at, size_t slot) const {
        const double value = values[at];
        if (!lengths) return unfused_product(weight, value);
        const double by_length = unfused_product(saturation.slope, lengths[slot - first_slot]);
        return weight * value / (value + saturation.constant + by_length);
    }

    // Calls found(i, posting) for each of the ascending slots[i] that the list has.
    template <class Found>
    void look_up(const Slot* slots, size_t count, Found found) {
        if (bitmap.bits) {
            for (size_t i = 0; i < count; ++i) {
                const size_t word = slots[i] / 64 - first_slot / 64;
                const uint64_t up_to = bitmap.bits[word] << (63 - slots[i] % 64);
                if (up_to >> 63) found(i, bitmap.before[word] + __builtin_popcountll(up_to) - 1);
            }
            return;
        }
        const Slot* at = next;
        for (size_t i = 0; i < count; ++i) {
            at = seek(at, end, slots[i]);
            if (at == end) break;
            if (*at == slots[i]) found(i, at - list);
        }
        next = at;
    }
};

}  // namespace orthoplex::ISA::sparse
