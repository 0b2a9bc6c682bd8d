// Which rows a query has still to consider: those that its filter allows, less those seen.
#pragma once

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
    // Starts a query with the `allowed` rows unvisited, of which there are `matching`. Where this
    // query and the last both allow every row, only what that one took is put back.
    void reset(const uint64_t* allowed, size_t rows, size_t matching) {
        const size_t words = (rows + 63) / 64;
        uint64_t* const bits = bits_.reserve(words);
        if (matching == rows && rows == all_of_ && logged_ <= log_room_) {
            for (size_t i = 0; i < logged_; ++i) bits[log_[i] / 64] = ~uint64_t(0);
            const size_t first = std::min(first_run_ / 64, words - 1);
            std::copy(allowed + first, allowed + words, bits + first);
        } else {
            std::copy_n(allowed, words, bits);
        }
        all_of_ = matching == rows ? rows : SIZE_MAX, first_run_ = SIZE_MAX;
        log_room_ = matching == rows && words ? words / WORDS_A_ROW : 0;
        logged_ = !log_room_;
        log_.reserve(log_room_);
    }

    // Marks `row` as visited, and says whether it was new.
    bool take(Row row) {
        const uint64_t word = bits_[row / 64], bit = uint64_t(1) << row % 64;
        bits_[row / 64] = word & ~bit;
        log(&row, 1);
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
    size_t first_run_ = 0;      // where the first run began
    size_t all_of_ = SIZE_MAX;  // how many rows there were, if all were allowed
};

}  // namespace orthoplex::ISA
