// Probing by threshold. Each hash gives every cell a score, a bucket's score is the sum over its
// cells, and a round probes the buckets whose scores lie in [floor, ceiling). There is no heap:
// a hash lists only the cells that could reach the floor beside the other hashes' best.
#pragma once

#include "hash.hpp"

namespace orthoplex::ISA {

// One list a hash, `stride` apart. Scores are whole numbers, which float32 adds exactly.
struct CellLists {
    float* scores;
    uint32_t *cells, *sizes;
    size_t stride;

    void offer(size_t hash, int32_t score, int32_t cell) const {
        const size_t at = hash * stride + sizes[hash]++;
        scores[at] = score, cells[at] = cell;
    }
};

constexpr size_t MARKED = 64;  // coordinates that one word marks

// For each hash of a group, a word whose bit c says that coordinate c reaches the hash's cut in
// magnitude. It comes in quarters, since a lane has 16 bits.
struct Marks {
    alignas(LINE) uint16_t quarters[MARKED / 16][GROUP] = {};

    Marks(const int16_t* z, size_t count, const int16_t* cuts) {
        for (size_t first = 0; first < count; first += 16) {
            Ushorts bits[GROUP_VECTORS] = {};
            Shorts below[GROUP_VECTORS];
            for (size_t v = 0; v < GROUP_VECTORS; ++v)
                below[v] = load<Shorts>(cuts + v * SHORTS) - 1;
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
// that reach the hash's cut.
inline void list_polytope_cells(const int16_t* z, size_t polytope_dim, const int16_t* cuts,
                                size_t first_hash, CellLists lists) {
    constexpr size_t BURST = 2;  // cells written between two branches, whether there or not
    for (size_t first = 0; first < polytope_dim; first += MARKED, z += MARKED * GROUP) {
        const size_t count = std::min(MARKED, polytope_dim - first);
        const Marks marks(z, count, cuts);
        const uint64_t last = uint64_t(1) << (count - 1);
        for (size_t lane = 0; lane < GROUP; ++lane) {
            const size_t hash = first_hash + lane, begin = hash * lists.stride + lists.sizes[hash];
            uint64_t word = marks.of(lane);
            const size_t end = begin + __builtin_popcountll(word);
            size_t at = begin;
            do
                for (size_t i = 0; i < BURST; ++i, ++at, word &= word - 1) {
                    const size_t c = __builtin_ctzll(word | last);
                    const int32_t value = z[c * GROUP + lane];
                    lists.scores[at] = std::abs(value);
                    lists.cells[at] = 2 * (first + c) + (value < 0);
                }
            while (word);
            lists.sizes[hash] += end - begin;
            if (cuts[lane] > 0) continue;
            for (at = begin; at < end; ++at)  // the opposite cells
                if (-lists.scores[at] >= cuts[lane])
                    lists.offer(hash, -lists.scores[at], lists.cells[at] ^ 1);
        }
    }
}

// The query's own cell scores 0, and each neighbour minus its squared distance in widths.
inline void list_stable_cells(const Hashed& query, size_t count, const int16_t* cuts,
                              CellLists lists) {
    for (size_t hash = 0; hash < count; ++hash) {
        lists.offer(hash, 0, query.cells[hash]);
        for (const int side : {-1, 1}) {
            const float away = side < 0 ? query.dense[hash] : 1 - query.dense[hash];
            const int32_t score = -1 - int32_t(away * away * SCORE_UNIT);
            if (score >= cuts[hash]) lists.offer(hash, score, query.cells[hash] + side);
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
        for (size_t at = hash * lists.stride, end = at + lists.sizes[hash];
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
        for (size_t i = 0, size = lists.sizes[hash]; i < size; i += FLOATS) {
            const Floats sums = load<Floats>(lists.scores + hash * lists.stride + i) + score;
            const uint32_t inside =
                at_most(Floats{} + floor, sums) & ~at_most(Floats{} + ceiling, sums);
            const Uints keys =
                load<Uints>(lists.cells + hash * lists.stride + i) * multipliers[hashes - 1] + key;
            to += compress(to, (keys >> shift) + base, inside & first_lanes(size - i));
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
        uint32_t *const first = probes_.reserve(most + lists.stride), *end = first;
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
    CellLists list_cells(float floor) {
        const Hasher& hasher = *hasher_;
        const size_t all = hasher.groups() * GROUP, group_size = hasher.polytope_dim * GROUP;
        // An odd number of lines, so that the lists start in different cache sets.
        const size_t stride = ((2 * hasher.polytope_dim / 16 + 1) | 1) * 16;
        const CellLists lists{scores_.reserve(all * stride), cells_.reserve(all * stride),
                              sizes_.reserve(all), stride};
        std::fill_n(lists.sizes, all, 0);
        int16_t* __restrict cuts = cuts_.reserve(all);
        const float* others = others_.data();
        for (size_t h = 0; h < all; ++h)
            cuts[h] = int16_t(std::clamp(int32_t(floor - others[h]), -INT16_MAX, +INT16_MAX));
        if (hasher.stable()) list_stable_cells(*query_, hasher.tables * hasher.hashes, cuts, lists);
        else
            for (size_t g = 0; g < hasher.groups(); ++g)
                list_polytope_cells(&query_->coordinates[g * group_size], hasher.polytope_dim,
                                    cuts + g * GROUP, g * GROUP, lists);
        return lists;
    }

    const Hasher* hasher_;
    const Hashed* query_;
    Buffer<float> later_, others_;  // the most that a table's later hashes add, and all its others
    Buffer<float> scores_;
    Buffer<uint32_t> cells_, sizes_, probes_;
    Buffer<int16_t> cuts_;
    size_t count_;
    int32_t best_;
};

}  // namespace orthoplex::ISA
