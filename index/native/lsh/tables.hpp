// A segment's hash tables. Table t has buckets + 1 offsets, which point into one array of rows:
// bucket b holds rows[offsets[b] .. offsets[b + 1]). ROWS_PAD more values follow the last row.
// Keeping a bucket's first rows beside its offset would gain only 1 to 2%, for more memory.
#pragma once

#include <vector>

#include "simd/lanes.hpp"

namespace orthoplex::ISA {

constexpr size_t ROWS_PAD = 16;  // buckets are copied this many rows at a time

struct Segment {
    const uint32_t* offsets;
    const Row* rows;
};

// A counting sort of one table, in place: rows[start + i] comes in as the bucket of row
// first_row + i.
inline void fill_table(Row* rows, uint32_t start, size_t count, Row first_row, uint32_t* offsets,
                       size_t buckets) {
    const std::vector<uint32_t> keys(rows + start, rows + start + count);
    std::fill_n(offsets, buckets + 1, 0);
    for (const uint32_t key : keys) ++offsets[key];
    for (size_t b = 0, end = start; b <= buckets; ++b) offsets[b] = end += offsets[b];
    for (size_t i = count; i-- > 0;) rows[--offsets[keys[i]]] = first_row + i;
}

// Appends rows [begin, end) and returns the new end of `to`. May write ROWS_PAD past it.
inline Row* copy_bucket(const Row* begin, const Row* end, Row* to) {
    const size_t size = end - begin;
    size_t i = 0;
    do std::memcpy(to + i, begin + i, ROWS_PAD * sizeof(Row));
    while ((i += ROWS_PAD) < size);
    return to + size;
}

// Each bucket of the result holds that bucket of every part in turn.
inline void merge_tables(const std::vector<Segment>& parts, size_t tables, size_t buckets,
                         uint32_t* offsets, Row* rows) {
    Row* end = rows;
    for (size_t table = 0, at = 0; table < tables; ++table) {
        for (size_t b = 0; b < buckets; ++b, ++at) {
            offsets[at] = end - rows;
            for (const Segment& part : parts)
                end = copy_bucket(part.rows + part.offsets[at], part.rows + part.offsets[at + 1],
                                  end);
        }
        offsets[at++] = end - rows;
    }
}

}  // namespace orthoplex::ISA
