// Probing by threshold. Each hash gives every cell a score, a bucket's score is the sum over its
// cells, and a round probes the buckets whose scores lie in [floor, ceiling). There is no heap:
// a hash lists only the cells that could reach the floor beside the other hashes' best.
#pragma once

#include "lsh/cell_lists.hpp"

namespace orthoplex::ISA {

// Joins one table's cells into the buckets whose scores lie in [floor, ceiling).
struct CellCombiner {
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
        const CellCombiner local = *this;  // a copy that no store can touch stays in registers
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

// Lists the buckets that one query probes, a round at a time.
class Prober {
   public:
    // Starts on a new query. Both arguments must outlive its rounds.
    void reset(const Hasher& hasher, const HashedVector& query) {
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
        CellCombiner combiner{lists,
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

    // Drops the listed probes that are not `wanted`.
    template <class Wanted>
    void keep(Wanted wanted) {
        uint32_t *const probes = probes_.data(), *kept = probes;
        for (size_t i = 0, count = count_; i < count; ++i) {
            const uint32_t probe = *kept = probes[i];
            kept += wanted(probe);
        }
        count_ = kept - probes;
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
    const HashedVector* query_;
    Buffer<float> later_, others_;  // the most that a table's later hashes add, and all its others
    Buffer<float> scores_;
    Buffer<uint32_t> cells_, starts_, probes_;
    Buffer<Marks> marks_;
    Buffer<int16_t> cuts_;
    size_t count_;
    int32_t best_;
};

}  // namespace orthoplex::ISA
