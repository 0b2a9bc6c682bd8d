// From rows of terms to a segment, from several segments to one, and from a segment back to rows.
#pragma once

#include "sparse/segment.hpp"

namespace orthoplex::ISA::sparse {

// Rows laid end to end: row i has the terms and values from offsets[i] up to offsets[i + 1].
struct RowTerms {
    std::vector<int64_t> offsets{0};
    std::vector<Term> terms;
    std::vector<float> values;
};

struct Entry {
    Term term;
    Slot slot;
    float value;
};

// Keeps the order of equal terms. A radix sort, unless clearing its counters would cost more.
inline void sort_by_term(std::vector<Entry>& entries) {
    constexpr size_t DIGIT_BITS = 11, DIGITS = 1 << DIGIT_BITS;  // the counters fit the L1 cache
    if (entries.size() < DIGITS / 8)
        return std::stable_sort(entries.begin(), entries.end(),
                                [](const Entry& a, const Entry& b) { return a.term < b.term; });
    size_t used = 0;
    for (const Entry& entry : entries) used |= entry.term;
    std::vector<Entry> sorted(entries.size());
    for (size_t shift = 0; used >> shift; shift += DIGIT_BITS) {
        std::array<uint32_t, DIGITS + 1> next{};
        for (const Entry& entry : entries) ++next[(entry.term >> shift) % DIGITS + 1];
        for (size_t digit = 1; digit < DIGITS; ++digit) next[digit] += next[digit - 1];
        for (const Entry& entry : entries) sorted[next[(entry.term >> shift) % DIGITS]++] = entry;
        entries.swap(sorted);
    }
}

inline void check_size(size_t postings) {
    require(postings <= std::numeric_limits<uint32_t>::max(), "a segment has too many postings");
}

// The segment of the rows from `first` up to `stop`. `offsets` ascend. Terms may come in any order,
// and the values of one that a row repeats are added.
inline Segment inverted(size_t first, size_t stop, bool is_text, const int64_t* offsets,
                        const Term* terms, const float* values) {
    Segment::check_rows(first, stop);
    const size_t count = offsets[stop - first] - offsets[0];
    check_size(count);
    std::vector<Entry> entries;
    entries.reserve(count);
    for (size_t row = first; row < stop; ++row, ++offsets)
        for (int64_t at = offsets[0]; at < offsets[1]; ++at)
            entries.push_back({terms[at], Slot(row), values[at]});
    sort_by_term(entries);

    Postings made;
    made.slots.reserve(count + SLOTS_PAD), made.values.reserve(count);
    for (const Entry& entry : entries) {
        if (made.terms.empty() || made.terms.back() != entry.term) {
            made.terms.push_back(entry.term), made.starts.push_back(made.slots.size());
        } else if (made.slots.back() == entry.slot) {
            made.values.back() += entry.value;
            continue;
        }
        made.slots.push_back(entry.slot), made.values.push_back(entry.value);
    }
    made.starts.push_back(made.slots.size());
    return {first, stop, is_text, std::move(made)};
}

// One segment with the rows of all the `parts`.
inline Segment merged(const Segments& parts) {
    require(!parts.empty(), "there is nothing to merge");
    check_adjacent(parts);
    size_t count = 0;
    for (const Segment* part : parts) count += part->size();
    check_size(count);

    constexpr uint64_t DONE = uint64_t(1) << 32;  // after every term
    std::vector<size_t> lists(parts.size());      // the next of each part
    const auto next_term = [&](size_t at) -> uint64_t {
        return lists[at] < parts[at]->terms.size() ? parts[at]->terms[lists[at]] : DONE;
    };
    Postings made;
    made.slots.reserve(count + SLOTS_PAD), made.slots.resize(count), made.values.resize(count);
    for (size_t filled = 0;;) {
        uint64_t term = DONE;
        for (size_t at = 0; at < parts.size(); ++at) term = std::min(term, next_term(at));
        made.starts.push_back(filled);
        if (term == DONE) break;
        made.terms.push_back(term);
        for (size_t at = 0; at < parts.size(); ++at) {
            if (next_term(at) != term) continue;
            const Segment& part = *parts[at];
            const Values values = part.values();
            const size_t list = lists[at]++;
            for (size_t from = part.starts[list]; from < part.starts[list + 1]; ++from, ++filled)
                made.slots[filled] = part.slots[from], made.values[filled] = values[from];
        }
    }
    return {parts.front()->first, parts.back()->stop, bool(parts[0]->is_text), std::move(made)};
}

// The terms of `count` rows of a segment, which must ascend.
inline RowTerms terms_of(const Segment& segment, const int64_t* rows, size_t count) {
    constexpr uint32_t LEFT_OUT = uint32_t(-1);
    std::vector<uint32_t> places(segment.stop - segment.base(), LEFT_OUT);  // by slot
    for (size_t at = 0; at < count; ++at) {
        require(size_t(rows[at]) >= segment.first && size_t(rows[at]) < segment.stop &&
                    (at == 0 || rows[at - 1] < rows[at]),
                "rows must ascend within the segment");
        places[rows[at] - segment.base()] = at;
    }
    RowTerms found;
    found.offsets.resize(count + 1);
    for (size_t at = 0; at < segment.size(); ++at)
        if (const uint32_t place = places[segment.slots[at]]; place != LEFT_OUT)
            ++found.offsets[place + 1];
    for (size_t at = 0; at < count; ++at) found.offsets[at + 1] += found.offsets[at];
    found.terms.resize(found.offsets[count]), found.values.resize(found.offsets[count]);

    std::vector<int64_t> next = found.offsets;
    const Values values = segment.values();
    for (size_t list = 0; list < segment.terms.size(); ++list)
        for (size_t at = segment.starts[list]; at < segment.starts[list + 1]; ++at)
            if (const uint32_t place = places[segment.slots[at]]; place != LEFT_OUT) {
                const size_t to = next[place]++;
                found.terms[to] = segment.terms[list], found.values[to] = values[at];
            }
    return found;
}

}  // namespace orthoplex::ISA::sparse
