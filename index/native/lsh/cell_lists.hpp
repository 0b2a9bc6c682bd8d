// The first half of probing: for each hash of a query, the cells whose scores reach a cut.
// probe.hpp joins them into buckets.
#pragma once

#include "lsh/hash.hpp"

namespace orthoplex::ISA {

// Hash h lists its cells at [starts[h], starts[h + 1]). Scores are whole numbers, which float32
// adds exactly.
struct CellLists {
    float* scores;
    uint32_t *cells, *starts;

    void put(size_t at, int32_t score, int32_t cell) const { scores[at] = score, cells[at] = cell; }
};

constexpr size_t MARKED = 64;  // coordinates that one word marks

// For each hash of a group, a word whose bit c says that coordinate c reaches the hash's cut in
// magnitude. It comes in quarters, since a lane has 16 bits.
struct Marks {
    alignas(LINE) uint16_t quarters[MARKED / 16][GROUP];

    void set(const int16_t* z, size_t count, const int16_t* cuts) {
        Shorts below[GROUP_VECTORS];
        for (size_t v = 0; v < GROUP_VECTORS; ++v) below[v] = load<Shorts>(cuts + v * SHORTS) - 1;
        for (size_t first = 0; first < MARKED; first += 16) {
            Ushorts bits[GROUP_VECTORS] = {};
#pragma GCC unroll 4
            for (size_t c = std::min(first + 16, count); c-- > first;)
                for (size_t v = 0; v < GROUP_VECTORS; ++v) {
                    const Shorts size = magnitude(load<Shorts>(z + c * GROUP + v * SHORTS));
                    bits[v] += bits[v] - (Ushorts)(size > below[v]);
                }
            for (size_t v = 0; v < GROUP_VECTORS; ++v)
                store(quarters[first / 16] + v * SHORTS, bits[v]);
        }
    }

    uint64_t of(size_t lane) const {
        uint64_t word = 0;
        for (size_t i = 0; i < MARKED / 16; ++i) word |= uint64_t(quarters[i][lane]) << 16 * i;
        return word;
    }
};

// A cell's score is the query's signed coordinate towards it. Lists those of one group's hashes
// that reach the hash's cut, after the lists of the hashes before them.
inline void list_polytope_cells(const int16_t* z, size_t polytope_dim, const int16_t* cuts,
                                size_t first_hash, CellLists lists, Buffer<Marks>& scratch) {
    constexpr size_t BURST = 2;  // cells written between two branches, whether there or not
    Marks* marks = scratch.reserve((polytope_dim + MARKED - 1) / MARKED);
    for (size_t first = 0; first < polytope_dim; first += MARKED)
        marks[first / MARKED].set(z + first * GROUP, polytope_dim - first, cuts);
    size_t end = lists.starts[first_hash];
    for (size_t lane = 0; lane < GROUP; ++lane) {
        const size_t begin = end;
        const auto list_from = [&](size_t first) {
            const uint64_t last = uint64_t(1) << (std::min(MARKED, polytope_dim - first) - 1);
            uint64_t word = marks[first / MARKED].of(lane);
            size_t at = std::exchange(end, end + __builtin_popcountll(word));
            do
                for (size_t i = 0; i < BURST; ++i, ++at, word &= word - 1) {
                    const size_t c = first + __builtin_ctzll(word | last);
                    const int32_t value = z[c * GROUP + lane];
                    lists.put(at, std::abs(value), 2 * c + (value < 0));
                }
            while (word);
        };
        list_from(0);  // apart, since there is seldom more and a constant makes it quicker
        for (size_t first = MARKED; first < polytope_dim; first += MARKED) list_from(first);
        if (cuts[lane] <= 0)
            for (size_t at = begin, stop = end; at < stop; ++at)  // the opposite cells
                if (-lists.scores[at] >= cuts[lane])
                    lists.put(end++, -lists.scores[at], lists.cells[at] ^ 1);
        lists.starts[first_hash + lane + 1] = end;
    }
}

constexpr size_t STABLE_CELLS = 3;  // the most that a p-stable hash lists

// The query's own cell scores 0, and each neighbour minus its squared distance in widths.
inline void list_stable_cells(const HashedVector& query, size_t count, const int16_t* cuts,
                              CellLists lists) {
    for (size_t hash = 0, end = 0; hash < count; lists.starts[++hash] = end) {
        lists.put(end++, 0, query.cells[hash]);
        for (const int side : {-1, 1}) {
            const float away = side < 0 ? query.dense[hash] : 1 - query.dense[hash];
            const int32_t score = -1 - int32_t(away * away * SCORE_UNIT);
            if (score >= cuts[hash]) lists.put(end++, score, query.cells[hash] + side);
        }
    }
}

}  // namespace orthoplex::ISA
