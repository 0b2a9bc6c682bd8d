// Long rows from all over memory are read four at a time, while the next four are fetched line by
// line. On a Zen 5 that takes a third less time than fetching each row whole and then reading it.
#pragma once

#include "simd/memory.hpp"
#include "simd/sums.hpp"

namespace orthoplex::ISA {

constexpr size_t TOGETHER = 4;
// Rows whose first line is asked for before any is read. Finding a page takes longer than reading
// on in it, and this way many are found at once.
constexpr size_t PAGES_AHEAD = 32;

template <class T>
using Several = std::array<T, TOGETHER>;

// A kernel calls fetch(offset) as it starts on each line's worth of its rows.
struct FetchRows {
    Several<const int8_t*> rows;

    void operator()(size_t offset) const {
        for (const int8_t* row : rows) prefetch<L1>(row + offset);
    }
};

constexpr auto fetch_nothing = [](size_t) {};

// Calls visit(first, fetch) for the rows from each multiple of TOGETHER on, in an array whose rows
// have so many `bytes`.
template <class Visit>
void each_row_group(const int8_t* array, size_t bytes, const Row* rows, size_t count, Visit visit) {
    if (!count) return;
    const auto start_of = [=](size_t i) { return array + rows[std::min(i, count - 1)] * bytes; };
    const auto group_at = [=](size_t i) {
        return FetchRows{{start_of(i), start_of(i + 1), start_of(i + 2), start_of(i + 3)}};
    };
    constexpr size_t ENDS_AHEAD = PAGES_AHEAD / 2;  // since two lines of each are asked for
    // A long list of rows under 2 KiB goes 3 to 6% faster with two groups on the way.
    const size_t ahead = count > ENDS_AHEAD && bytes < 2048 ? 2 * TOGETHER : TOGETHER;
    for (size_t first = 0, found = 0; first < count; first += TOGETHER) {
        for (; found < std::min(count, first + ENDS_AHEAD); ++found)
            prefetch(start_of(found)), prefetch(start_of(found) + bytes - 1);
        for (size_t i = 0; !first && i < ahead; i += TOGETHER)
            for (size_t offset = LINE; offset < bytes; offset += LINE) group_at(i)(offset);
        visit(first, group_at(first + ahead));
    }
}

// As summed(), for several rows of `count` Values. wide(from, i) gives the terms for the vector of
// positions from i on, which starts at `from` in one of the rows, and narrow(value, i) one term.
// Both are also told which row it is.
template <class V, class Value, class Fetch, class Wide, class Narrow>
auto summed_rows(const Several<const int8_t*>& starts, size_t count, Fetch fetch, Wide wide,
                 Narrow narrow) {
    constexpr size_t lanes = LANES<V>, per_line = LINE / sizeof(Value);
    Several<const Value*> rows;
    for (size_t r = 0; r < TOGETHER; ++r) rows[r] = reinterpret_cast<const Value*>(starts[r]);
    decltype(wide(rows[0], 0, 0)) sums[TOGETHER] = {};
    const auto add = [&](size_t i) {
        for (size_t r = 0; r < TOGETHER; ++r) sums[r] += wide(rows[r] + i, i, r);
    };
    size_t i = 0;
    for (; i + per_line <= count; i += per_line) {
        fetch(i * sizeof(Value));
#pragma GCC unroll 2
        for (size_t j = 0; j < per_line; j += lanes) add(i + j);
    }
    if (i < count) fetch(i * sizeof(Value));
    for (; i + lanes <= count; i += lanes) add(i);
    Several<decltype(total_of(sums[0]))> totals;
    for (size_t r = 0; r < TOGETHER; ++r) totals[r] = total_of(sums[r]);
    for (; i < count; ++i)
        for (size_t r = 0; r < TOGETHER; ++r) totals[r] += narrow(rows[r][i], i, r);
    return totals;
}

}  // namespace orthoplex::ISA
