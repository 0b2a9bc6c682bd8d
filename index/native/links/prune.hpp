// Chooses a row's links from its candidates. All gaps here are squared distances between codes.
#pragma once

#include <vector>

#include "links/graph.hpp"
#include "quantize/vector_store.hpp"

namespace orthoplex::ISA {

// The distance between the directions of two residuals, from their gap and their squared lengths.
// One with no direction is close to all.
inline float chord_of(double gap, double a, double b) {
    const double cosine = a * b > 0 ? (a + b - gap) / (2 * std::sqrt(a * b)) : 1;
    return std::sqrt(2 - 2 * std::clamp(cosine, -1.0, 1.0));
}

// Vamana's rule: going outwards, a candidate is passed over if one that was kept is much nearer to
// it than the row is, since a walk reaches it through that one. So links point in many directions.
class Pruner {
   public:
    // Writes `degree` links, nearest first. Places that the rule leaves go to the nearest of those
    // passed over, and the NEAREST always get one. `pool` may hold repeats and the row itself.
    void choose(const VectorStore& store, Row row, std::vector<Row>& pool, size_t degree, Row* to) {
        measure(store, row, pool);
        size_t kept = 0;
        for (auto next = candidates_.begin(); next < candidates_.end() && kept < degree; ++next) {
            if (next->state == passed_over) {
                if (next < candidates_.begin() + NEAREST) next->state = chosen, ++kept;
                continue;
            }
            next->state = chosen, ++kept;
            pass_over(store, next);
        }
        Row* const end = to + degree;
        size_t spare = degree - kept;
        for (const Candidate& candidate : candidates_)
            if (candidate.state == chosen) *to++ = candidate.row;
            else if (spare) *to++ = candidate.row, --spare;
        std::fill(to, end, row);
    }

   private:
    // How much nearer, as in the DiskANN paper. 1.0 and 1.4 were within 5% in rows screened.
    static constexpr float ALPHA = 1.2f;

    enum State : uint8_t { open, chosen, passed_over };

    struct Candidate {
        float gap;
        Row row;
        State state;

        bool operator<(const Candidate& other) const {
            return gap < other.gap || (gap == other.gap && row < other.row);
        }
    };

    // Passes over the open candidates after `kept` that it leads to.
    void pass_over(const VectorStore& store, std::vector<Candidate>::iterator kept) {
        Row* const rows = open_rows_.reserve(candidates_.size());
        Candidate** const places = open_.reserve(candidates_.size());
        size_t count = 0;
        for (auto later = kept + 1; later < candidates_.end(); ++later)
            rows[count] = later->row, places[count] = &*later, count += later->state == open;
        if (!count) return;
        coded_.set(store, kept->row);
        coded_.rank_again(rows, count, [=](size_t i, CodedGap coded) {
            places[i]->state = ALPHA * coded.gap <= places[i]->gap ? passed_over : open;
        });
    }

    void measure(const VectorStore& store, Row row, std::vector<Row>& pool) {
        std::sort(pool.begin(), pool.end());
        pool.erase(std::unique(pool.begin(), pool.end()), pool.end());
        coded_.set(store, row);
        candidates_.clear();
        coded_.rank(pool.data(), pool.size(), [&](size_t i, CodedGap coded) {
            if (pool[i] != row) candidates_.push_back({coded.gap, pool[i], open});
        });
        std::sort(candidates_.begin(), candidates_.end());
    }

    RankingQuery coded_;
    Buffer<Row> open_rows_;
    Buffer<Candidate*> open_;
    std::vector<Candidate> candidates_;
};

// For `count` rows from `first` on, `found` lists `width` neighbours each. Lists each row among the
// `room` sources of its neighbours. Where there is no room for all, a row that ranks
// the neighbour higher comes first.
inline void list_sources(const Row* found, Row first, size_t count, size_t width, Row* sources,
                         uint8_t* counts, size_t room) {
    for (size_t rank = 0; rank < width; ++rank)
        for (size_t i = 0; i < count; ++i) {
            const Row target = found[i * width + rank];
            if (target != first + i && counts[target] < room)
                sources[target * room + counts[target]++] = first + i;
        }
}

}  // namespace orthoplex::ISA
