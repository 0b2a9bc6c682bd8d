// Counts over the live rows alone: how many have a term, and how long they are.
#pragma once

#include "sparse/segment.hpp"

namespace orthoplex::ISA::sparse {

// Some of the first `rows` rows, one bit each. Segments may hold later rows, which do not count.
struct RowSet {
    const uint64_t* bits;
    size_t rows;
    size_t count;  // of the bits that are set

    bool has(size_t row) const { return row < rows && has_bit(bits, row); }
    bool has_all_below(size_t stop) const { return count == rows && stop <= rows; }

    // Word `at` of the bits, without the rows before `first` or from `stop` on.
    uint64_t word(size_t at, size_t first, size_t stop) const {
        stop = std::min(stop, rows);
        if (at * 64 >= stop) return 0;
        uint64_t kept = bits[at];
        if (first > at * 64) kept &= ~uint64_t(0) << first % 64;
        if (stop < at * 64 + 64) kept &= (uint64_t(1) << stop % 64) - 1;
        return kept;
    }
};

inline size_t live_postings(const Segment& segment, size_t list, const RowSet& alive) {
    const Slot *begin = &segment.slots[segment.starts[list]],
               *end = &segment.slots[segment.starts[list + 1]];
    if (alive.has_all_below(segment.stop)) return end - begin;
    const uint64_t* live = alive.bits + segment.base() / 64;
    size_t count = 0;
    if (segment.stop > alive.rows) {
        end = std::lower_bound(begin, end, alive.rows - segment.base());
    } else if (const uint64_t* bits = segment.bitmap(list).bits) {
        live += segment.first_word();
        for (size_t word = 0, words = segment.words(); word < words; ++word)
            count += __builtin_popcountll(bits[word] & live[word]);
        return count;
    }
    for (; begin != end; ++begin) count += has_bit(live, *begin);
    return count;
}

// How many live rows have each term.
inline std::vector<size_t> frequencies(const Segments& segments, const std::vector<Term>& terms,
                                       const RowSet& alive) {
    std::vector<size_t> counts(terms.size());
    for (const Segment* segment : segments) {
        if (segment->first >= alive.rows) break;
        for (size_t at = 0; at < terms.size(); ++at)
            if (const size_t list = segment->find(terms[at]); list != NO_LIST)
                counts[at] += live_postings(*segment, list, alive);
    }
    return counts;
}

// How many live rows of a text have any term, and the sum of their lengths.
inline std::pair<size_t, uint64_t> text_totals(const Segments& segments, const RowSet& alive) {
    size_t rows = 0;
    uint64_t length = 0;
    for (const Segment* segment : segments) {
        require(segment->is_text, "only texts have lengths");
        rows += segment->rows_with_terms, length += segment->total_length;
        if (alive.has_all_below(segment->stop)) continue;
        for (size_t word = segment->first / 64; word * 64 < segment->stop; ++word)
            for (uint64_t dead = ~alive.word(word, 0, alive.rows); dead; dead &= dead - 1) {
                const size_t row = word * 64 + __builtin_ctzll(dead);
                if (row < segment->first || row >= segment->stop) continue;
                const uint32_t own = segment->lengths[row - segment->first];
                rows -= own > 0, length -= own;
            }
    }
    return {rows, length};
}

}  // namespace orthoplex::ISA::sparse
