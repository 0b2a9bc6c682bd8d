// Narrows candidates in three steps: the sketch screens them, the int8 copy ranks those that could
// beat the k-th best, and the few that the int8 error leaves in doubt are measured exactly.
// Only the first step can lose a neighbour, and finish() says how often it does.
#pragma once

#include <array>

#include "quantize/int8_code.hpp"
#include "search/top_k.hpp"
#include "search/unvisited_rows.hpp"
#include "quantize/screen.hpp"

namespace orthoplex::ISA {

// Rows whose first line is asked for before any is read. Finding a page takes longer than reading
// on in it, and this way many are found at once.
constexpr size_t PAGES_AHEAD = 32;

struct Points {
    Space space;
    size_t rows;
    const float* vectors;
    const Sketch* sketches;
    const int8_t* codes;

    const float* vector(Row row) const { return vectors + row * space.dim; }
    const int8_t* code(Row row) const { return codes + row * code_bytes(space.dim); }

    // Offers `count` rows to `nearest` at their exact distances.
    void measure(const float* query, double query_square, const Row* some, size_t count,
                 Nearest& nearest) const {
        constexpr size_t AHEAD = 3;  // vectors being fetched
        for (size_t i = 0; i < std::min(count, PAGES_AHEAD); ++i)
            prefetch(vector(some[i])), prefetch(vector(some[i]) + space.dim - 1);
        for (size_t i = 0; i < count + AHEAD; ++i) {
            if (i < count) prefetch(vector(some[i]), space.dim * sizeof(float));
            if (i < AHEAD) continue;
            const Row row = some[i - AHEAD];
            nearest.offer(
                row, exact_distance(space.metric, query, query_square, vector(row), space.dim));
        }
    }
};

// A margin is a number of standard deviations, in sixteenths.
constexpr size_t MARGIN_STEPS = 16, WIDEST_MARGIN = 7 * MARGIN_STEPS;

// The chance that a normal variable lies past the margin.
inline const auto BEYOND = [] {
    std::array<float, 2 * WIDEST_MARGIN + 1> chances;
    for (size_t i = 0; i < chances.size(); ++i)
        chances[i] = std::erfc(i / std::sqrt(2.0) / MARGIN_STEPS) / 2;
    return chances;
}();

// Writes the positions of the values that are at most `cut`, and returns how many there are. They
// are usually few, so they are listed a word at a time.
inline size_t places_at_most(const float* values, size_t count, float cut, uint32_t* places) {
    size_t found = 0, first = 0;
    for (; first + 64 <= count; first += 64) {
        uint64_t word = 0;
        for (size_t i = 0; i < 64; i += FLOATS)
            word |= uint64_t(at_most(load<Floats>(values + first + i), Floats{} + cut)) << i;
        found += list_rows(places + found, first, word);
    }
    for (; first < count; first += FLOATS)
        found += compress(
            places + found, lane_numbers<Uints>() + uint32_t(first),
            at_most(load<Floats>(values + first), Floats{} + cut) & first_lanes(count - first));
    return found;
}

// A cut that at least `wanted` of the values are at or below, and seldom many more; or `most`, if
// that is lower. The values are dealt into `wanted` or more hands, and the cut is a hand's least.
inline float cut_for(const float* values, size_t count, size_t wanted, float most,
                     Buffer<float>& scratch) {
    const size_t hands = (2 * wanted + FLOATS - 1) / FLOATS * FLOATS;
    if (count < hands) return most;
    float* least = scratch.reserve(hands);
    for (size_t hand = 0; hand < hands; hand += FLOATS) {
        Floats lows = Floats{} + INF;
        for (size_t i = hand; i + FLOATS <= count; i += hands)
            lows = smaller(load<Floats>(values + i), lows);
        store(least + hand, lows);
    }
    const auto at_or_below = [&](float cut) {
        size_t total = 0;
        for (size_t i = 0; i < hands; i += FLOATS)
            total += __builtin_popcount(at_most(load<Floats>(least + i), Floats{} + cut));
        return total;
    };
    if (at_or_below(most) <= wanted) return most;
    float low = -INF, cut = most;  // a search with each hand's least in turn as the pivot
    for (size_t i = 0; i < hands; ++i) {
        if (!(low < least[i] && least[i] < cut)) continue;
        const size_t total = at_or_below(least[i]);
        (total < wanted ? low : cut) = least[i];
        if (total >= wanted && total <= wanted + wanted / 8) break;
    }
    return cut;
}

class Shortlist {
   public:
    struct Best {
        float gap, norm, estimate;
        bool operator<(const Best& other) const { return gap < other.gap; }
    };

    // `limit` is the gap past which nothing is wanted, and `loss` the share of the best k that
    // screening may drop.
    void reset(const Points& points, const Residual& query, size_t k, float limit, float loss) {
        points_ = &points, query_ = &query, k_ = k, bound_ = limit, loss_ = loss;
        waiting_ = unsorted_ = 0;
        best_.clear(), ranked_.clear();
        reranks = 0;
        for (widest_ = 0; widest_ < WIDEST_MARGIN && BEYOND[widest_] > loss;) ++widest_;
        if (sketched()) counter_.set(query);
        coded_.set(points.space, query);
    }

    // Estimates the rows' gaps from their sketches. Writes SCREEN_PAD rows past the last.
    void screen(Row* rows, size_t count) {
        if (!count) return;
        if (!sketched()) return rank(rows, count, [](size_t) { return Best{}; });
        std::fill_n(rows + count, SCREEN_PAD, rows[count - 1]);
        std::copy_n(rows, count, rows_.reserve(waiting_ + count) + waiting_);
        float* __restrict estimates = estimates_.reserve(waiting_ + count) + waiting_;
        float* __restrict norms = norms_.reserve(waiting_ + count) + waiting_;
        const float squares = points_->space.metric != Metric::dot;
        const float base = squares * query_->norm * query_->norm;
        estimate_products(counter_, points_->sketches, rows, count,
                          [=](size_t i, float along, float norm) {
                              estimates[i] = base + squares * norm * norm - 2 * along;
                              norms[i] = norm;
                          });
        waiting_ += count;
    }

    // Ranks the newly screened rows that look a standard deviation better than the k-th best. The
    // rest wait, since a later round may make them needless.
    void advance() {
        promote(unsorted_, -deviation());
        if (waiting_ - unsorted_ > 1024) forget(unsorted_);
        unsorted_ = waiting_;
    }

    // Ranks every row within the narrowest margin that keeps the loss allowed. Returns the share
    // of the best k that this margin is expected to have lost.
    float finish() {
        if (!sketched()) return 0;
        advance();
        size_t margin = 0;
        for (size_t used = SIZE_MAX;; used = margin) {
            const float lost = widen(margin);
            if (margin == used) return lost;
            promote(0, allowance_for(margin));
        }
    }

    // Offers `nearest` each ranked row that may belong in it.
    void settle(const float* query, double query_square, Nearest& nearest) {
        const auto measure_where = [&](auto wanted) {
            Row* chosen = chosen_.reserve(ranked_.size());
            size_t count = 0, left = 0;
            for (const Ranked& entry : ranked_) {
                const bool take = wanted(entry);
                chosen[count] = entry.row, ranked_[left] = entry;
                count += take, left += !take;
            }
            ranked_.resize(left);
            points_->measure(query, query_square, chosen, count, nearest);
        };
        measure_where([&](const Ranked& entry) { return entry.coded.gap <= bound_; });
        const float limit = points_->space.gap_at(nearest.limit(), query, query_square);
        measure_where([&](const Ranked& entry) { return entry.coded.least <= limit; });
    }

    const std::vector<Best>& best() const { return best_; }
    size_t reranks;

   private:
    struct Ranked {
        Row row;
        CodedGap coded;
    };

    // Sign bits say nothing of l1 distance.
    bool sketched() const { return points_->space.metric != Metric::l1; }

    // The standard deviation of an estimated gap, per unit of the point's norm, at the widest
    // angle that a point within the bound can have.
    float deviation() const {
        const float square = query_->norm * query_->norm;
        const bool narrow = points_->space.metric != Metric::dot && bound_ < square;
        const float cosine = narrow ? std::sqrt(1 - std::max(bound_, 0.0f) / square) : 0;
        return 2 * query_->norm * sketch_deviation(cosine, points_->space.padded);
    }

    // What to take off an estimated gap, per unit of norm. Points that lie close together share
    // their sketches' errors, so any bias seen in the best so far is taken off too.
    float allowance_for(size_t margin) const {
        float excess = 0, norms = 1e-30f;
        for (const Best& entry : best_) excess += entry.estimate - entry.gap, norms += entry.norm;
        return deviation() * margin / MARGIN_STEPS +
               std::clamp(excess / norms, 0.0f, 4 * query_->norm);
    }

    // Raises `margin` until the mean chance of dropping one of the best k is within the loss
    // allowed, and returns that chance. A place not yet filled counts as a point at the bound.
    float widen(size_t& margin) {
        uint32_t* leads = chosen_.reserve(best_.size());
        const float step = deviation() / MARGIN_STEPS;
        for (size_t i = 0; i < best_.size(); ++i) {
            const float lead = (bound_ - best_[i].gap) / (step * best_[i].norm);
            leads[i] = lead > 0 ? uint32_t(std::min(lead, float(WIDEST_MARGIN))) : 0;
        }
        for (;; margin = std::min(margin + 2, widest_)) {
            float lost = (k_ - best_.size()) * BEYOND[margin];
            for (size_t i = 0; i < best_.size(); ++i) lost += BEYOND[margin + leads[i]];
            if (lost <= loss_ * k_ || margin == widest_) return lost / k_;
        }
    }

    // The bound, with room for the float32 rounding of an estimate.
    float cutoff() const {
        return bound_ + 1e-5f * (std::abs(bound_) + query_->norm * query_->norm) + 1e-30f;
    }

    // Each waiting row's estimate from `first` on, less its allowance.
    float* keys_from(size_t first, float allowance) {
        const size_t count = waiting_ - first;
        float* __restrict keys = keys_.reserve(count);
        const float *estimates = &estimates_[first], *norms = &norms_[first];
        for (size_t i = 0; i < count; ++i) keys[i] = estimates[i] - allowance * norms[i];
        return keys;
    }

    // Drops the waiting rows from `first` on that not even the widest margin would rank.
    void forget(size_t first) {
        uint32_t* places = places_.reserve(waiting_);
        const size_t kept = places_at_most(keys_from(first, allowance_for(widest_)),
                                           waiting_ - first, cutoff(), places);
        Row* rows = &rows_[first];
        float *estimates = &estimates_[first], *norms = &norms_[first];
        for (size_t i = 0; i < kept; ++i)
            rows[i] = rows[places[i]], estimates[i] = estimates[places[i]],
            norms[i] = norms[places[i]];
        waiting_ = first + kept;
    }

    // Ranks the waiting rows from `first` on that are within `allowance` of the bound, the most
    // promising first, since each batch tightens the bound for the next.
    void promote(size_t first, float allowance) {
        size_t count = waiting_ - first;
        if (!count) return;
        float* keys = keys_from(first, allowance);
        uint32_t *places = places_.reserve(count), *origins = nullptr;
        Row* chosen = chosen_.reserve(count);
        for (size_t batch = k_ + 4;; batch *= 2) {
            if (!origins && cutoff() < INF) {  // few rows are within it, so go on with those alone
                count = places_at_most(keys, count, cutoff(), origins = origins_.reserve(count));
                for (size_t i = 0; i < count; ++i) keys[i] = keys[origins[i]];
            }
            const float cut = cut_for(keys, count, batch, cutoff(), hands_);
            const size_t found = places_at_most(keys, count, cut, places);
            for (size_t i = 0; i < found; ++i) {
                keys[places[i]] = NAN;  // no comparison picks it again
                places[i] = first + (origins ? origins[places[i]] : places[i]);
                chosen[i] = rows_[places[i]];
            }
            rank(chosen, found, [&](size_t i) {
                return Best{0, norms_[places[i]], std::exchange(estimates_[places[i]], NAN)};
            });
            if (!(cut < cutoff())) return;
        }
    }

    template <class Screened>
    void rank(const Row* rows, size_t count, Screened screened) {
        constexpr size_t AHEAD = 6;  // codes being fetched
        const Space& space = points_->space;
        reranks += count;
        for (size_t i = 0; i < std::min(count, PAGES_AHEAD); ++i) prefetch(points_->code(rows[i]));
        for (size_t i = 0; i < count + AHEAD; ++i) {
            if (i < count) prefetch(points_->code(rows[i]), code_bytes(space.dim));
            if (i < AHEAD) continue;
            const Row row = rows[i - AHEAD];
            const CodedGap coded = coded_.gap_to(points_->code(row));
            ranked_.push_back({row, coded});
            Best entry = screened(i - AHEAD);
            entry.gap = coded.gap;
            if (entry.gap <= bound_) keep(entry);
        }
    }

    void keep(const Best& entry) {
        if (best_.size() == k_) {
            std::pop_heap(best_.begin(), best_.end());
            best_.pop_back();
        }
        best_.push_back(entry);
        std::push_heap(best_.begin(), best_.end());
        if (best_.size() == k_) bound_ = best_.front().gap;
    }

    const Points* points_;
    const Residual* query_;
    Counter counter_;
    CodedQuery coded_;
    size_t k_, widest_;
    float bound_, loss_;
    std::vector<Best> best_;  // a heap, with the k-th best on top
    std::vector<Ranked> ranked_;
    Buffer<Row> rows_;  // with estimates_ and norms_: screened, and waiting to be ranked
    Buffer<float> estimates_, norms_;
    size_t waiting_, unsorted_;
    Buffer<float> keys_, hands_;
    Buffer<uint32_t> places_, origins_, chosen_;
};

}  // namespace orthoplex::ISA
