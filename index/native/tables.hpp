// A segment's hash tables. Table t has buckets + 1 offsets, which point into one array of rows:
// bucket b holds rows[offsets[b] .. offsets[b + 1]). ROWS_PAD more values follow the last row.
#pragma once

#include <vector>

#include "probe.hpp"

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

struct Bucket {
    const Row *begin, *end;
};

// Looks up each probe, starts fetching its rows, and returns how many rows there are in all.
inline size_t find_buckets(const Segment& segment, const uint32_t* probes, size_t count,
                           Bucket* found) {
    size_t total = 0;
    for (size_t i = 0; i < std::min(count, PROBE_PAD); ++i) prefetch(segment.offsets + probes[i]);
    for (size_t i = 0; i < count; ++i) {
        prefetch(segment.offsets + probes[i + PROBE_PAD]);
        found[i] = {segment.rows + segment.offsets[probes[i]],
                    segment.rows + segment.offsets[probes[i] + 1]};
        prefetch(found[i].begin);
        prefetch(found[i].begin + ROWS_PAD - 1);
        prefetch(std::min(found[i].begin + 2 * ROWS_PAD - 1, found[i].end));
        total += found[i].end - found[i].begin;
    }
    return total;
}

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

// The rows that a query may return and has not yet looked at, one bit each.
class OpenRows {
   public:
    void reset(const uint64_t* allowed, size_t rows) {
        const size_t words = (rows + 63) / 64;
        std::copy_n(allowed, words, bits_.reserve(words));
    }

    // Closes `row`, and says whether it was open.
    bool take(Row row) {
        const uint64_t word = bits_[row / 64], bit = uint64_t(1) << row % 64;
        bits_[row / 64] = word & ~bit;
        return word & bit;
    }

    // Keeps only the open ones of `rows`, once each, and closes them.
    size_t take(Row* rows, size_t count) {
        constexpr size_t BLOCK = 256;
        uint32_t* bits = reinterpret_cast<uint32_t*>(bits_.data());
        alignas(LINE) uint32_t before[BLOCK] = {};  // each row's word, just before it was closed
        size_t kept = 0;
        for (const Row *block = rows, *end = rows + count; block < end; block += BLOCK) {
            const size_t size = std::min<size_t>(BLOCK, end - block);
#pragma GCC unroll 8
            for (size_t i = 0; i < size; ++i) {
                const Row row = block[i];
                const uint32_t word = before[i] = bits[row / 32];
                bits[row / 32] = word & ~(1u << row % 32);
            }
            for (size_t i = 0; i < size; i += FLOATS) {
                const Uints some = load<Uints>(block + i);
                const uint32_t open = top_bits(load<Uints>(before + i) << (~some & 31));
                kept += compress(rows + kept, some, open & first_lanes(size - i));
            }
        }
        return kept;
    }

    // Takes open rows from `next` on, until `end` or until there are at least `enough`. Moves
    // `next` past them. May write 64 rows more than `enough`.
    size_t take_run(size_t& next, size_t end, size_t enough, Row* rows) {
        size_t count = 0;
        for (; next < end && count < enough; next = (next | 63) + 1) {
            while (next % STRETCH == 0 && next + STRETCH < end && none_open(next)) next += STRETCH;
            const uint64_t word = bits_[next / 64] & ~uint64_t(0) << next % 64;
            if (!word) continue;
            bits_[next / 64] ^= word;
            count += list_rows(rows + count, Row(next / 64 * 64), word);
        }
        return count;
    }

   private:
    static constexpr size_t STRETCH = 1024;  // rows that a narrow filter skips at a time

    bool none_open(size_t first) {
        const uint64_t* words = bits_.data() + first / 64;
        uint64_t any = 0;
        for (size_t i = 0; i < STRETCH / 64; ++i) any |= words[i];
        return !any;
    }

    Buffer<uint64_t> bits_;
};

}  // namespace orthoplex::ISA
