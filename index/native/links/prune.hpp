// Chooses a row's links from its candidates. All gaps here are squared distances between codes.
#pragma once

#include <vector>

#include "links/graph.hpp"
#include "quantize/vector_store.hpp"

namespace orthoplex::ISA {

// One stored row, widened so that its product with another's code is a sum of integers.
class CodedRow {
   public:
    void set(const VectorStore& store, Row row) {
        store_ = &store, dim_ = store.space.dim;
        scale_ = store.scale(row);
        if (store.vectors.is_narrow())
            narrow_.set(store.space, store.vectors.dtype, store.vectors.floats(row, values_));
        else std::copy_n(store.code(row), dim_, levels_.reserve(dim_));
    }

    float gap_to(Row row) const {
        const auto [along, square] = product_with(row);
        const float gap = scale_.square + square - 2 * along;
        return gap > 0 ? gap : 0;
    }

    // The distance between the two rows' directions. A row with no direction is close to all.
    float chord_to(Row row) const {
        const auto [along, square] = product_with(row);
        const double cosine = along / std::sqrt(square * scale_.square);
        return std::abs(cosine) < INF && cosine < 1 ? std::sqrt(2 - 2 * cosine) : 0;
    }

   private:
    std::pair<double, double> product_with(Row row) const {
        const int8_t* code = store_->code(row);
        const CodeScale other = store_->scale(row);
        if (store_->vectors.is_narrow())
            return {(double(scale_.square) + other.square - narrow_.gap_to(code, other).gap) / 2,
                    other.square};
        return {double(scale_.step) * other.step * level_product(levels_.data(), code, dim_),
                other.square};
    }

    const VectorStore* store_;
    size_t dim_;
    Buffer<int16_t> levels_;
    Buffer<float> values_;  // these two in its place, for a narrow row
    NarrowQuery narrow_;
    CodeScale scale_;
};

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
            coded_.set(store, next->row);
            for (auto later = next + 1; later < candidates_.end(); ++later)
                if (later->state == open && ALPHA * coded_.gap_to(later->row) <= later->gap)
                    later->state = passed_over;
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

    void measure(const VectorStore& store, Row row, std::vector<Row>& pool) {
        std::sort(pool.begin(), pool.end());
        pool.erase(std::unique(pool.begin(), pool.end()), pool.end());
        for (const Row other : pool) store.fetch_code(other);
        coded_.set(store, row);
        candidates_.clear();
        for (const Row other : pool)
            if (other != row) candidates_.push_back({coded_.gap_to(other), other, open});
        std::sort(candidates_.begin(), candidates_.end());
    }

    CodedRow coded_;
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
