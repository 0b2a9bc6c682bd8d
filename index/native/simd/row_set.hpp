// Some rows of an index, as a Selection of results.py holds them.
#pragma once

#include "simd/lanes.hpp"

namespace orthoplex::ISA {

inline bool has_bit(const uint64_t* bits, size_t at) { return bits[at / 64] >> at % 64 & 1; }

// Some of the first `rows` rows, as one bit each or as a list. The index may hold later rows.
struct RowSet {
    const uint64_t* bits;  // null if it is a list
    const int64_t* list;   // ascending
    size_t rows;
    size_t count;
    uint64_t stamp;  // two sets that share one are equal. It is never 0

    // Whether a list of so many is less work than bits. Probing would not pay for so few either.
    static bool suits_a_list(size_t count, size_t rows) { return count * 64 <= rows; }

    bool has_all_below(size_t stop) const { return count == rows && stop <= rows; }

    // Of a list: its first row that is at least `row`, or its end.
    const int64_t* from(size_t row) const {
        return std::lower_bound(list, list + count, int64_t(row));
    }

    // Of bits.
    bool has(size_t row) const { return row < rows && has_bit(bits, row); }

    // Word `at` of the bits, without the rows before `first` or from `stop` on.
    uint64_t word(size_t at, size_t first, size_t stop) const {
        stop = std::min(stop, rows);
        if (at * 64 >= stop) return 0;
        uint64_t kept = bits[at];
        if (first > at * 64) kept &= ~uint64_t(0) << first % 64;
        if (stop < at * 64 + 64) kept &= (uint64_t(1) << stop % 64) - 1;
        return kept;
    }

    // Calls visit(row) for each of its rows from `first` up to `stop`, in order.
    template <class Visit>
    void each(size_t first, size_t stop, Visit visit) const {
        if (!bits) return void(std::for_each(from(first), from(stop), visit));
        for (size_t at = first / 64; at * 64 < stop; ++at)
            for (uint64_t left = word(at, first, stop); left; left &= left - 1)
                visit(at * 64 + __builtin_ctzll(left));
    }
};

}  // namespace orthoplex::ISA
