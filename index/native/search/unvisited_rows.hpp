// Which rows a query has still to consider: those that its filter allows, less those seen.
#pragma once

#include <vector>

#include "simd/row_set.hpp"
#include "simd/selection.hpp"

namespace orthoplex::ISA {

// Clears bit `place`, and shifts what it was into `seen` from below.
inline void move_bit(uint32_t* bits, size_t place, uint32_t& seen) {
    size_t word = place / 32;
    uint32_t value = bits[word];
#ifdef __AVX2__
    // Compilers do not use the carry flag. `word` passes through so that they work out no address.
    asm("btr %k3, %0; adc %1, %1" : "+r"(value), "+r"(seen), "+r"(word) : "r"(place) : "cc");
#else
    seen = 2 * seen + (value >> place % 32 & 1), value &= ~(1u << place % 32);
#endif
    bits[word] = value;
}

// The rows that a query may return and has not yet looked at, one bit each.
class UnvisitedRows {
   public:
    // Starts a query with the `allowed` rows unvisited. Where the last query allowed the same, only
    // what that one took is put back.
    void reset(const RowSet& allowed) {
        const size_t words = (allowed.rows + 63) / 64;
        uint64_t* const bits = bits_.reserve(words);
        if (allowed.stamp == stamp_ && logged_ <= log_room_) {
            const Row *row = log_.data(), *const end = row + logged_;
            if (allowed.count == allowed.rows)
                for (; row != end; ++row) bits[*row / 64] = ~uint64_t(0);
            for (; row != end; ++row) bits[*row / 64] |= uint64_t(1) << *row % 64;
            const size_t first = std::min(first_run_ / 64, words - 1);
            std::copy(allowed.bits + first, allowed.bits + words, bits + first);
        } else {
            std::copy_n(allowed.bits, words, bits);
        }
        stamp_ = allowed.stamp, first_run_ = SIZE_MAX;
        log_room_ = words / WORDS_A_ROW, logged_ = !log_room_;
        log_.reserve(log_room_);
    }

    // Marks `row` as visited, and says whether it was new.
    bool take(Row row) {
        const uint64_t word = bits_[row / 64], bit = uint64_t(1) << row % 64;
        bits_[row / 64] = word & ~bit;
        log(&row, bool(word & bit));
        return word & bit;
    }

    // Writes the unvisited ones of `rows` to `to`, once each, and marks them. The two may be the
    // same, and both need room for a vector past their last.
    size_t take(Row* rows, size_t count, Row* to) {
        if (!count) return 0;
        uint32_t* bits = reinterpret_cast<uint32_t*>(bits_.data());
        std::fill_n(rows + count, FLOATS, rows[0]);  // a repeat changes nothing
        Row* kept = to;
        for (const Row *some = rows, *end = rows + count; some < end; some += FLOATS) {
            uint32_t unvisited = 0;
            for (size_t i = FLOATS; i-- > 0;) move_bit(bits, some[i], unvisited);
            kept += compress(kept, load<Uints>(some), unvisited);
        }
        log(to, kept - to);
        return kept - to;
    }

    // Takes unvisited rows from `next` on, until `end` or until there are at least `enough`. Moves
    // `next` past them. May write 64 rows more than `enough`.
    size_t take_run(size_t& next, size_t end, size_t enough, Row* rows) {
        size_t count = 0;
        first_run_ = std::min(first_run_, next);
        for (; next < end && count < enough; next = (next | 63) + 1) {
            while (next % STRETCH == 0 && next + STRETCH < end && all_visited(next))
                next += STRETCH;
            const uint64_t word = bits_[next / 64] & ~uint64_t(0) << next % 64;
            if (!word) continue;
            bits_[next / 64] ^= word;
            count += list_rows(rows + count, Row(next / 64 * 64), word);
        }
        return count;
    }

   private:
    static constexpr size_t STRETCH = 1024;   // rows that a narrow filter skips at a time
    static constexpr size_t WORDS_A_ROW = 3;  // putting back one row takes as long as copying these

    void log(const Row* rows, size_t count) {
        if (logged_ + count <= log_room_) std::copy_n(rows, count, &log_[logged_]);
        logged_ += count;
    }

    bool all_visited(size_t first) {
        const uint64_t* words = bits_.data() + first / 64;
        uint64_t any = 0;
        for (size_t i = 0; i < STRETCH / 64; ++i) any |= words[i];
        return !any;
    }

    Buffer<uint64_t> bits_;
    Buffer<Row> log_;  // the rows that were taken, but for runs, as long as there is room
    size_t logged_ = 1, log_room_ = 0;
    size_t first_run_ = 0;  // where the first run began
    uint64_t stamp_ = 0;    // of the rows that were allowed
};

// The same for a filter that is a list, at a cost of its length. It serves scans alone.
class UnvisitedList {
   public:
    void reset(const RowSet& allowed) {
        rows_.assign(allowed.list, allowed.list + allowed.count), next_ = 0;
    }

    // As in UnvisitedRows, for ascending rows, and before any run.
    size_t take(const Row* rows, size_t count, Row* to) {
        if (!count) return 0;
        const Row* const end = rows + count;
        size_t taken = 0, kept = 0;
        for (const Row row : rows_) {
            if (rows != end && *rows < row) rows = std::lower_bound(rows, end, row);
            if (rows != end && *rows == row) to[taken++] = *rows++;
            else rows_[kept++] = row;
        }
        rows_.resize(kept);
        return taken;
    }

    // As in UnvisitedRows, for runs that follow one another from row 0 on.
    size_t take_run(size_t& next, size_t end, size_t enough, Row* rows) {
        const size_t count = std::min(enough, rows_.size() - next_);
        std::copy_n(rows_.begin() + next_, count, rows);
        next_ += count, next = next_ < rows_.size() ? rows_[next_] : end;
        return count;
    }

   private:
    std::vector<Row> rows_;
    size_t next_;
};

}  // namespace orthoplex::ISA
