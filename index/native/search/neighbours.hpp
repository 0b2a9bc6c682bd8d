// The quick, rough search that linking runs for each stored row. It promises nothing.
#pragma once

#include "search/walking.hpp"

namespace orthoplex::ISA {

class NeighbourFinder : WalkingQuery {
   public:
    // Writes k rows near `row`, nearest first, and the row itself where there are fewer. They come
    // from a walk if the row has links, else from the tables.
    void find(const View& view, const SearchOptions& options, Row row, Row* to) {
        std::fill_n(to, options.k, row);
        bind(view, options, view.store.vectors.floats(row, own_), row);
        if (!options.allowed.has(row) || !begin()) return;
        start_walk(REACH);
        if (row < view.graph.rows) {
            screen(take_links(&row, 1));
            hop(view.graph.degree / 2, 0);
            follow_links();
        } else {
            sample_buckets(row);
            shortlist_.rank_best(options.k + options.k / 2, 0, [](const Row*, size_t) {});
        }
        nearest_ = shortlist_.best();
        std::sort(nearest_.begin(), nearest_.end());
        for (const Shortlist::Best& best : nearest_) *to++ = best.row;
    }

   private:
    static constexpr float REACH = 4.5f;    // more makes linking slower, and queries no faster
    static constexpr float SAMPLED = 1000;  // rows from the tables; likewise
    static constexpr size_t A_BUCKET = ROWS_PAD;  // rows; or n copies of a point would cost n²

    // Screens some rows of the best buckets. Each row takes its own part of a crowded one.
    void sample_buckets(Row row) {
        const float a_bucket = std::min<float>(view_->crowding + 2, A_BUCKET);
        const size_t depth = hash(depth_holding(SAMPLED, a_bucket));
        prober_.list(view_->schedule.thresholds[depth], INF, 4 * SAMPLED);
        const uint32_t* probes = prober_.probes();
        const size_t count = prober_.count();
        for (const Segment segment : view_->segments) {
            Row *const rows = rows_.reserve(count * A_BUCKET + SCREEN_PAD), *end = rows;
            for (size_t i = 0; i < count; ++i) prefetch(segment.rows + segment.offsets[probes[i]]);
            for (size_t i = 0; i < count; ++i) {
                const size_t begin = segment.offsets[probes[i]];
                const size_t size = segment.offsets[probes[i] + 1] - begin;
                const size_t skipped = size > A_BUCKET ? (row + i) % (size - A_BUCKET + 1) : 0;
                const Row* first = segment.rows + begin + skipped;
                end = copy_bucket(first, first + std::min(size, A_BUCKET), end);
            }
            screen(unvisited_.take(rows, end - rows, rows));
        }
    }

    std::vector<Shortlist::Best> nearest_;
    Buffer<float> own_;
};

}  // namespace orthoplex::ISA
