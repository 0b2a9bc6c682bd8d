// Probing by threshold. Each hash gives every cell a score, a bucket's score is the sum over its
// cells, and a round probes the buckets whose scores lie in [floor, ceiling). There is no heap:
// a hash lists only the cells that could reach the floor beside the other hashes' best.
#pragma once

#include "hash.hpp"

namespace orthoplex::ISA {

class Prober {
   public:
    // Lists the probes of one round as positions in a segment's offsets. Returns false, with the
    // list unfinished, if there are more than `most`.
    bool list(const Hasher& hasher, const Hashed& query, float floor, float ceiling, size_t most) {
        floor_ = floor, ceiling_ = ceiling, most_ = most, count_ = 0;
        hashes_ = hasher.hashes, shift_ = 32 - hasher.directory_bits;
        // An odd number of lines, so that the lists start in different cache sets.
        stride_ = (((hasher.stable() ? 3 : 2 * hasher.polytope_dim) / 16 + 1) | 1) * 16;
        const size_t lists = hasher.groups() * GROUP;
        scores_.reserve(lists * stride_), cells_.reserve(lists * stride_);
        std::fill_n(sizes_.reserve(lists), lists, 0);
        probes_.reserve(most + stride_ + PROBE_PAD);
        find_room(hasher, query);
        if (hasher.stable()) list_stable_cells(hasher, query);
        else list_polytope_cells(hasher, query);
        multipliers_ = hasher.multipliers;
        for (size_t table = 0; table < hasher.tables; ++table) {
            base_ = table * (hasher.buckets() + 1);
            if (!combine(table * hashes_, 0, 0, 0)) return false;
        }
        std::fill_n(&probes_[count_], PROBE_PAD, 0);
        return true;
    }

    static constexpr size_t PROBE_PAD = 32;  // valid probes after the last, for prefetching
    const uint32_t* probes() const { return probes_.data(); }
    size_t count() const { return count_; }

   private:
    // For each hash: the most that its table's later hashes can add, and the least score that one
    // of its cells needs. A p-stable hash's best score is 0.
    void find_room(const Hasher& hasher, const Hashed& query) {
        const size_t used = hasher.tables * hashes_, lists = hasher.groups() * GROUP;
        later_.reserve(used);
        std::fill_n(cuts_.reserve(lists) + used, lists - used, INT16_MAX);
        const auto best = [&](size_t h) { return hasher.stable() ? 0 : query.peaks[h]; };
        for (size_t first = 0; first < used; first += hashes_) {
            int32_t total = 0;
            for (size_t h = first + hashes_; h-- > first; total += best(h)) later_[h] = total;
            for (size_t h = first; h < first + hashes_; ++h)
                cuts_[h] =
                    int16_t(std::clamp(int32_t(floor_) - total + best(h), -INT16_MAX, +INT16_MAX));
        }
    }

    void offer(size_t hash, int32_t score, int32_t cell) {
        const size_t at = hash * stride_ + sizes_[hash]++;
        scores_[at] = score, cells_[at] = cell;
    }

    // A cell's score is the query's signed coordinate towards it.
    void list_polytope_cells(const Hasher& hasher, const Hashed& query) {
        const size_t group_size = hasher.polytope_dim * GROUP;
        uint16_t* places = places_.reserve(group_size);
        for (size_t g = 0; g < hasher.groups(); ++g) {
            const int16_t *z = &query.coordinates[g * group_size], *cuts = &cuts_[g * GROUP];
            size_t found = 0;
            Ushorts place = lane_numbers<Ushorts>();
            for (size_t at = 0; at < group_size; at += SHORTS, place += uint16_t(SHORTS)) {
                const Shorts size = magnitude(load<Shorts>(z + at));
                found +=
                    compress(places + found, place, at_most(load<Shorts>(cuts + at % GROUP), size));
            }
            for (size_t i = 0; i < found; ++i) {
                const size_t lane = places[i] % GROUP;
                const int32_t value = z[places[i]], size = std::abs(value);
                const int32_t cell = places[i] / GROUP * 2 + (value < 0);
                offer(g * GROUP + lane, size, cell);
                if (-size >= cuts[lane]) offer(g * GROUP + lane, -size, cell ^ 1);
            }
        }
    }

    // The query's own cell scores 0, and each neighbour minus its squared distance in widths.
    void list_stable_cells(const Hasher& hasher, const Hashed& query) {
        for (size_t h = 0; h < hasher.tables * hashes_; ++h) {
            offer(h, 0, query.cells[h]);
            for (const int side : {-1, 1}) {
                const float away = side < 0 ? query.dense[h] : 1 - query.dense[h];
                const int32_t score = -1 - int32_t(away * away * SCORE_UNIT);
                if (score >= cuts_[h]) offer(h, score, query.cells[h] + side);
            }
        }
    }

    // Extends a bucket's first j cells, worth `score` and adding up to `key`, in every way that
    // can reach the floor.
    bool combine(size_t hash, size_t j, float score, uint32_t key) {
        if (j + 1 == hashes_) return finish(hash, score, key);
        for (size_t at = hash * stride_, end = at + sizes_[hash]; at < end; ++at) {
            const float sum = score + scores_[at];
            if (sum + later_[hash] < floor_) continue;
            const uint32_t longer = key + cells_[at] * multipliers_[j];
            if (!(j + 2 == hashes_ ? finish(hash + 1, sum, longer)
                                   : combine(hash + 1, j + 1, sum, longer)))
                return false;
        }
        return true;
    }

    [[gnu::always_inline]] bool finish(size_t hash, float score, uint32_t key) {
        const size_t size = sizes_[hash];
        for (size_t i = 0; i < size; i += FLOATS) {
            const Floats sums = load<Floats>(&scores_[hash * stride_ + i]) + score;
            const uint32_t inside =
                at_most(Floats{} + floor_, sums) & ~at_most(Floats{} + ceiling_, sums);
            const Uints keys =
                load<Uints>(&cells_[hash * stride_ + i]) * multipliers_[hashes_ - 1] + key;
            count_ += compress(&probes_[count_], (keys >> shift_) + base_,
                               inside & first_lanes(size - i));
        }
        return count_ <= most_;
    }

    Buffer<float> scores_, later_;  // whole numbers, which float32 adds exactly
    Buffer<uint32_t> cells_, sizes_, probes_;
    Buffer<int16_t> cuts_;
    Buffer<uint16_t> places_;
    const uint32_t* multipliers_;
    float floor_, ceiling_;
    size_t hashes_, stride_, most_, count_;
    uint32_t base_, shift_;
};

}  // namespace orthoplex::ISA
