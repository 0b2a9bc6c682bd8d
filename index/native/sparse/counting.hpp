// Counts over some rows alone: how many have a term, and how long they are.
#pragma once

#include "simd/row_set.hpp"
#include "sparse/cursor.hpp"

namespace orthoplex::ISA::sparse {

// Calls found(i) for each of the ascending rows[i] that has the term.
template <class Found>
void find_holders(const Segments& segments, Term term, const int64_t* rows, size_t count,
                  Found found) {
    const int64_t *next = rows, *const end = rows + count;
    for (const Segment* segment : segments) {
        if (next == end || size_t(*next) >= segment->stop) continue;
        const int64_t* const stop = std::lower_bound(next, end, int64_t(segment->stop));
        if (const size_t list = segment->find(term); list != NO_LIST) {
            const Slot *at = segment->begin(list), *const last = segment->begin(list + 1);
            const uint64_t* bits = segment->bitmap(list).bits;
            for (; next != stop && at != last; ++next) {
                const Slot slot = Slot(*next);
                if (bits ? has_bit(bits, slot - 64 * segment->first_word())
                         : (at = seek(at, last, slot)) != last && *at == slot)
                    found(next - rows);
            }
        }
        next = stop;
    }
}

// Calls visit(segment, list) for each segment that has the term.
template <class Visit>
void each_list(const Segments& segments, Term term, Visit visit) {
    for (const Segment* segment : segments)
        if (const size_t list = segment->find(term); list != NO_LIST) visit(*segment, list);
}

inline size_t postings_among(const Segment& segment, size_t list, const RowSet& among) {
    const Slot *begin = segment.begin(list), *end = segment.begin(list + 1);
    if (among.has_all_below(segment.stop)) return end - begin;
    if (segment.first >= among.rows) return 0;
    const uint64_t* chosen = among.bits + segment.base() / 64;
    size_t count = 0;
    if (segment.stop > among.rows) {
        end = std::lower_bound(begin, end, among.rows - segment.base());
    } else if (const uint64_t* bits = segment.bitmap(list).bits) {
        chosen += segment.first_word();
        for (size_t word = 0, words = segment.words(); word < words; ++word)
            count += __builtin_popcountll(bits[word] & chosen[word]);
        return count;
    }
    for (; begin != end; ++begin) count += has_bit(chosen, *begin);
    return count;
}

// How many of those rows have the term.
inline size_t frequency(const Segments& segments, Term term, const RowSet& among) {
    size_t count = 0;
    if (!among.bits)
        find_holders(segments, term, among.list, among.count, [&](size_t) { ++count; });
    else
        each_list(segments, term, [&](const Segment& segment, size_t list) {
            count += postings_among(segment, list, among);
        });
    return count;
}

// How many rows of a text have any term, and the sum of their lengths.
struct Totals {
    int64_t rows = 0, length = 0;

    void add(const Segment& segment, size_t row, int64_t sign) {
        const uint32_t own = segment.lengths[row - segment.first];
        rows += sign * (own > 0), length += sign * own;
    }
};

// It goes through those rows, or through the others if they are fewer.
inline Totals text_totals(const Segments& segments, const RowSet& among) {
    Totals totals;
    for (const Segment* segment : segments) {
        const size_t first = segment->first, stop = segment->stop;
        if (!among.bits || 2 * among.count < among.rows) {
            among.each(first, stop, [&](size_t row) { totals.add(*segment, row, 1); });
            continue;
        }
        totals.rows += segment->rows_with_terms, totals.length += segment->total_length;
        if (among.has_all_below(stop)) continue;
        for (size_t word = first / 64; word * 64 < stop; ++word)
            for (uint64_t others = ~among.word(word, 0, stop); others; others &= others - 1)
                if (const size_t row = word * 64 + __builtin_ctzll(others);
                    row >= first && row < stop)
                    totals.add(*segment, row, -1);
    }
    return totals;
}

}  // namespace orthoplex::ISA::sparse
