// The neighbour links as a query reads them, and the rows that the audit treats apart. See
// links/graph.py.
#pragma once

#include "lsh/tables.hpp"
#include "simd/memory.hpp"
#include "simd/row_set.hpp"

namespace orthoplex::ISA {

// So many of a row's first links lead to the nearest rows known, as in links/audit.py.
constexpr size_t NEAREST = 4;

// Each of the first `rows` rows has `degree` links, nearest first. A spare one leads to itself.
struct Graph {
    const Row* links;
    size_t rows, degree;

    const Row* of(Row row) const { return links + row * degree; }

    void fetch(Row row) const {
        if (row < rows) prefetch(of(row), degree * sizeof(Row));
    }

    // Appends the row's links, if it has any, and returns the new end. May write a vector past it.
    Row* append(Row row, Row* to) const {
        if (row >= rows) return to;
        const Row* from = of(row);
        size_t i = 0;
        for (; i + FLOATS <= degree; i += FLOATS) store(to + i, load<Uints>(from + i));
        for (; i < degree; ++i) to[i] = from[i];
        return to + degree;
    }
};

// The rows that have a near copy, and those that may have one because they are not linked yet.
struct Clumps {
    const uint64_t* bits;  // one for each linked row
    size_t linked;

    bool holds(Row row) const { return row >= linked || has_bit(bits, row); }
};

// Sets the bit of each bucket that holds such a row. Bits are numbered as the offsets are.
inline void mark_buckets(const Segment& segment, size_t offsets, const Clumps& clumps,
                         uint64_t* marks) {
    const uint32_t* next = segment.offsets;
    for (size_t at = *next, end = segment.offsets[offsets - 1]; at < end; ++at) {
        if (!clumps.holds(segment.rows[at])) continue;
        while (*next <= at) ++next;
        const size_t bucket = next - 1 - segment.offsets;
        marks[bucket / 64] |= uint64_t(1) << bucket % 64;
    }
}

}  // namespace orthoplex::ISA
