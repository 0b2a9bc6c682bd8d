// Collects the rows of a round's buckets. Nearly every cache line of them is a miss, so it reads
// whole lines, and no line that holds none of them. On a Zen 1 nothing is gained by starting these
// reads while cells are still being listed, or by sorting the rows.
#pragma once

#include "lsh/tables.hpp"
#include "search/unvisited_rows.hpp"

namespace orthoplex::ISA {

class BucketReader {
   public:
    // Looks up the probes in each segment, and returns how many rows there are in all.
    size_t find(const std::vector<Segment>& segments, const uint32_t* probes, size_t count) {
        lines_.reserve(2 * count * segments.size()), rests_.reserve(count * segments.size());
        line_count_ = rest_count_ = entries_ = 0;
        Bounds* bounds = bounds_.reserve(count);
        for (const Segment segment : segments) {
            // In a loop of their own, more of these misses are waited for at once.
            for (size_t i = 0; i < count; ++i)
                store(bounds + i, load<uint64_t>(segment.offsets + probes[i]));
            list_lines(segment.rows, bounds, count);
        }
        return entries_;
    }

    // Takes the rows that were found from `unvisited`, and returns how many it had. May write a
    // vector past the last. With a `stride`, it reads only one line in so many.
    template <class Unvisited>
    size_t take(Unvisited& unvisited, Row* to, size_t stride = 1) {
        constexpr size_t BLOCK = 16;  // lines; taking one block hides the wait for the next
        const Line* const end = complete_lines(to, stride);
        size_t taken = 0;
        for (const Line* line = lines_.data(); line < end;) {
            Row block[BLOCK * LINE_ROWS + FLOATS], *filled = block;
            for (const Line* stop = std::min(line + BLOCK, end); line < stop; ++line) {
                prefetch(line[AHEAD].rows);
                const auto [rows, held] = *line;
                for (size_t i = 0; i < LINE_ROWS; i += FLOATS)
                    filled +=
                        compress(filled, load<Uints>(rows + i), held >> i & first_lanes(FLOATS));
            }
            taken += unvisited.take(block, filled - block, to + taken);
        }
        return taken;
    }

   private:
    static constexpr size_t LINE_ROWS = LINE / sizeof(Row);
    static_assert(LINE_ROWS <= ROWS_PAD);
    static constexpr size_t AHEAD = 32;  // lines being fetched

    struct Bounds {
        uint32_t begin, end;
    };
    struct Line {
        const Row* rows;
        uint32_t held;  // its low bits say which of them are the bucket's
    };
    struct Rest {  // a bucket that goes on past its second line
        const Row* first;
        size_t span;  // from the start of its first line to its end
    };

    static uint32_t low_bits(size_t count) { return (uint64_t(1) << count) - 1; }

    // Lists each bucket's first two lines and starts fetching them. No branch depends on its size.
    void list_lines(const Row* rows, const Bounds* bounds, size_t count) {
        Line* lines = &lines_[line_count_];
        Rest* rests = &rests_[rest_count_];
        size_t entries = 0;
        for (size_t i = 0; i < count; ++i) {
            const size_t begin = bounds[i].begin, size = bounds[i].end - begin;
            const size_t skipped = begin % LINE_ROWS, span = skipped + size;
            const Row* first = rows + (begin - skipped);
            const Row* second = first + LINE_ROWS * (span > LINE_ROWS);
            prefetch(first), prefetch(second);
            const uint32_t held = low_bits(std::min(span, 2 * LINE_ROWS)) & ~low_bits(skipped);
            lines[0] = {first, held}, lines[1] = {second, held >> LINE_ROWS};
            lines += (size > 0) + (span > LINE_ROWS);
            *rests = {first, span};
            rests += span > 2 * LINE_ROWS;
            entries += size;
        }
        line_count_ = lines - lines_.data(), rest_count_ = rests - rests_.data();
        entries_ += entries;
    }

    // Adds the later lines of long buckets, and returns the end. AHEAD lines at `spare` follow it.
    const Line* complete_lines(const Row* spare, size_t stride) {
        Line* end = lines_.reserve(line_count_ + entries_ / LINE_ROWS + AHEAD) + line_count_;
        for (size_t i = 0; i < rest_count_; ++i) {
            const auto [first, span] = rests_[i];
            for (size_t at = 2 * LINE_ROWS; at < span; at += LINE_ROWS)
                *end++ = {first + at, low_bits(std::min(span - at, LINE_ROWS))};
        }
        if (stride > 1) {  // the first line is as good as drawn at random
            const size_t count = std::exchange(end, lines_.data()) - lines_.data();
            for (size_t i = entries_ % stride; i < count; i += stride) *end++ = lines_[i];
        }
        std::fill_n(end, AHEAD, Line{spare, 0});
        return end;
    }

    Buffer<Bounds> bounds_;
    Buffer<Line> lines_;
    Buffer<Rest> rests_;
    size_t line_count_, rest_count_, entries_;
};

}  // namespace orthoplex::ISA
