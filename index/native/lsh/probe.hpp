// Probing by threshold. Each hash gives every cell a score, a bucket's score is the sum over its
// cells, and a round probes the buckets whose scores lie in [floor, ceiling). There is no heap:
// a hash lists only the cells that could reach the floor beside the other hashes' best.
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
inline void list_stable_cells(const Hashed& query, size_t count, const int16_t* cuts,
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

// Joins one table's cells into the buckets whose scores lie in [floor, ceiling).
struct Combiner {
    CellLists lists;
    const float* later;  // for each hash, the most that its table's later hashes can add
    const uint32_t* multipliers;
    size_t hashes;
    float floor, ceiling;
    uint32_t shift, base;
    const uint32_t* full;  // no more is written once the probes pass this

    // Extends the first j cells of a bucket, which are worth `score` and add up to `key`.
    uint32_t* extend(size_t hash, size_t j, float score, uint32_t key, uint32_t* to) const {
        if (j + 1 == hashes) return finish(hash, score, key, to);
        const Combiner local = *this;  // a copy that no store can touch stays in registers
        for (size_t at = lists.starts[hash], end = lists.starts[hash + 1];
             at < end && to < local.full; ++at) {
            const float sum = score + local.lists.scores[at];
            const uint32_t longer = key + local.lists.cells[at] * local.multipliers[j];
            if (j + 2 == local.hashes) to = local.finish(hash + 1, sum, longer, to);
            else if (sum + later[hash] >= floor) to = extend(hash + 1, j + 1, sum, longer, to);
        }
        return to;
    }

    [[gnu::always_inline]] uint32_t* finish(size_t hash, float score, uint32_t key,
                                            uint32_t* to) const {
        for (size_t at = lists.starts[hash], end = lists.starts[hash + 1]; at < end; at += FLOATS) {
            const Floats sums = load<Floats>(lists.scores + at) + score;
            const uint32_t inside =
                at_most(Floats{} + floor, sums) & ~at_most(Floats{} + ceiling, sums);
            const Uints keys = load<Uints>(lists.cells + at) * multipliers[hashes - 1] + key;
            to += compress(to, (keys >> shift) + base, inside & first_lanes(end - at));
        }
        return to;
    }
};

class Prober {
   public:
    void reset(const Hasher& hasher, const Hashed& query) {
        hasher_ = &hasher, query_ = &query, best_ = 0;
        const size_t hashes = hasher.hashes, used = hasher.tables * hashes,
                     all = hasher.groups() * GROUP;
        float *later = later_.reserve(all), *others = others_.reserve(all);
        std::fill(others + used, others + all, -1e9f);  // the lanes that no table uses list nothing
        if (hasher.stable()) {                          // whose best cells score 0
            std::fill_n(later, used, 0.0f);
            std::fill_n(others, used, 0.0f);
            return;
        }
        const int16_t* peaks = query.peaks.data();
        for (size_t first = 0; first < used; first += hashes) {
            int32_t total = 0;
            for (size_t h = first + hashes; h-- > first; total += peaks[h]) later[h] = total;
            for (size_t h = first; h < first + hashes; ++h) others[h] = total - peaks[h];
            best_ = std::max(best_, total);
        }
    }

    // Lists the probes of one round as positions in a segment's offsets. Returns false, with the
    // list unfinished, if there are `most` or more.
    bool list(float floor, float ceiling, size_t most) {
        const Hasher& hasher = *hasher_;
        const CellLists lists = list_cells(floor);
        uint32_t *const first = probes_.reserve(most + longest_list()), *end = first;
        Combiner combiner{lists,
                          later_.data(),
                          hasher.multipliers,
                          hasher.hashes,
                          floor,
                          ceiling,
                          uint32_t(32 - hasher.directory_bits),
                          0,
                          first + most};
        for (size_t table = 0; table < hasher.tables && end < combiner.full; ++table) {
            end = combiner.extend(table * hasher.hashes, 0, 0, 0, end);
            combiner.base += hasher.buckets() + 1;
        }
        count_ = end - first;
        return count_ < most;
    }

    // The highest score, which is that of the query's own bucket in some table.
    float best() const { return best_; }
    const uint32_t* probes() const { return probes_.data(); }
    size_t count() const { return count_; }

   private:
    size_t longest_list() const {
        return hasher_->stable() ? STABLE_CELLS : 2 * hasher_->polytope_dim;
    }

    CellLists list_cells(float floor) {
        const Hasher& hasher = *hasher_;
        const size_t all = hasher.groups() * GROUP, group_size = hasher.polytope_dim * GROUP;
        const size_t room = all * longest_list();
        const CellLists lists{scores_.reserve(room), cells_.reserve(room),
                              starts_.reserve(all + 1)};
        lists.starts[0] = 0;
        int16_t* __restrict cuts = cuts_.reserve(all);
        const float* others = others_.data();
        for (size_t h = 0; h < all; ++h)
            cuts[h] = int16_t(std::clamp(int32_t(floor - others[h]), -INT16_MAX, +INT16_MAX));
        if (hasher.stable()) list_stable_cells(*query_, hasher.tables * hasher.hashes, cuts, lists);
        else
            for (size_t g = 0; g < hasher.groups(); ++g)
                list_polytope_cells(&query_->coordinates[g * group_size], hasher.polytope_dim,
                                    cuts + g * GROUP, g * GROUP, lists, marks_);
        return lists;
    }

    const Hasher* hasher_;
    const Hashed* query_;
    Buffer<float> later_, others_;  // the most that a table's later hashes add, and all its others
    Buffer<float> scores_;
    Buffer<uint32_t> cells_, starts_, probes_;
    Buffer<Marks> marks_;
    Buffer<int16_t> cuts_;
    size_t count_;
    int32_t best_;
};

}  // namespace orthoplex::ISA
