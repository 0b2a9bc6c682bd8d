// Narrows candidates in three steps: the sketch screens them, the code ranks those that could
// beat the k-th best, and the few that the code's error leaves in doubt are measured exactly.
// Only the first step can lose a neighbour, and finish() says how often it does.
#pragma once

#include <array>

#include "quantize/screen.hpp"
#include "search/exact.hpp"
#include "simd/selection.hpp"

namespace orthoplex::ISA {

// A margin is a number of standard deviations, in sixteenths.
constexpr size_t MARGIN_STEPS = 16, WIDEST_MARGIN = 7 * MARGIN_STEPS;

// The chance that a normal variable lies past the margin.
inline const auto NORMAL_TAIL = [] {
    std::array<float, 2 * WIDEST_MARGIN + 1> chances;
    for (size_t i = 0; i < chances.size(); ++i)
        chances[i] = std::erfc(i / std::sqrt(2.0) / MARGIN_STEPS) / 2;
    return chances;
}();

class Shortlist {
   public:
    // One of the best k so far: its gap by int8, its norm, and the gap that its sketch gave.
    struct Best {
        float gap, norm, estimate;
        Row row;
        bool operator<(const Best& other) const { return gap < other.gap; }
    };

    struct Ranked {
        Row row;
        CodedGap coded;
    };

    // `limit` is the gap past which nothing is wanted, and `loss` the share of the best k that
    // screening may drop.
    void reset(const VectorStore& store, const Residual& query, size_t k, float limit, float loss) {
        store_ = &store, query_ = &query, k_ = k, bound_ = limit;
        waiting_ = unsorted_ = 0;
        best_.clear(), ranked_.clear();
        reranks = improvements = 0;
        allow_loss(loss);
        if (sketched()) counter_.set(query);
        coded_.set(store, query);
    }

    // Within a query, the loss may only rise.
    void allow_loss(float loss) {
        loss_ = loss;
        for (widest_ = 0; widest_ < WIDEST_MARGIN && NORMAL_TAIL[widest_] > loss;) ++widest_;
    }

    // Estimates the rows' gaps from their sketches. Writes SCREEN_PAD rows past the last.
    void screen(Row* rows, size_t count) {
        if (!count) return;
        if (!sketched()) return rank(rows, count, [](size_t) { return Best{}; });
        std::fill_n(rows + count, SCREEN_PAD, rows[count - 1]);
        std::copy_n(rows, count, rows_.reserve(waiting_ + count) + waiting_);
        float* __restrict estimates = estimates_.reserve(waiting_ + count) + waiting_;
        float* __restrict norms = norms_.reserve(waiting_ + count) + waiting_;
        const float squares = store_->space.metric != Metric::dot;
        const float base = squares * query_->norm * query_->norm;
        estimate_products(counter_, store_->sketches, rows, count,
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
        if (waiting_ - unsorted_ > 1024) forget(unsorted_, allowance_for(widest_));
        unsorted_ = waiting_;
    }

    // Ranks about `wanted` of the most promising rows that are within `margin` standard deviations
    // of the k-th best. meanwhile(rows, count) is told of them beforehand.
    template <class Meanwhile>
    void rank_best(size_t wanted, float margin, Meanwhile meanwhile) {
        if (bound_ < INF) forget(0, std::max(margin * deviation(), allowance_for(widest_)));
        unsorted_ = waiting_;
        const float* keys = keys_from(0, margin * deviation());
        uint32_t* places = places_.reserve(waiting_);
        const float cut = cut_for(keys, waiting_, wanted, cutoff(), group_minima_);
        const size_t found = std::min(places_at_most(keys, waiting_, cut, places), 4 * wanted);
        Row* chosen = chosen_.reserve(found);
        for (size_t i = 0; i < found; ++i) chosen[i] = rows_[places[i]];
        meanwhile(chosen, found);
        rank_waiting(places, found);
    }

    // Ranks every row within the narrowest margin that keeps the loss allowed. Returns the share
    // of the best k that this margin is expected to have lost. It leaves the `first` that wait.
    float finish(size_t first = 0) {
        if (!sketched()) return 0;
        advance();
        size_t margin = 0;
        for (size_t used = SIZE_MAX;; used = margin) {
            const float lost = widen(margin);
            if (margin == used) return lost;
            promote(first, allowance_for(margin));
        }
    }

    // Offers `top_k` each ranked row that may belong in it.
    void measure_finalists(const float* query, double query_square, TopK& top_k) {
        const auto measure_where = [&](auto wanted) {
            Row* chosen = chosen_.reserve(ranked_.size());
            size_t count = 0, left = 0;
            for (const Ranked& entry : ranked_) {
                const bool take = wanted(entry);
                chosen[count] = entry.row, ranked_[left] = entry;
                count += take, left += !take;
            }
            ranked_.resize(left);
            measure_exactly(*store_, query, chosen, count, top_k);
        };
        measure_where([&](const Ranked& entry) { return entry.coded.gap <= bound_; });
        const float limit = store_->space.gap_at(top_k.limit(), query, query_square);
        measure_where([&](const Ranked& entry) { return entry.coded.least <= limit; });
    }

    // The best k so far. Once there are k, the worst is first.
    const std::vector<Best>& best() const { return best_; }
    // The rows compared by int8, in that order, until measure_finalists() takes some out.
    const std::vector<Ranked>& ranked() const { return ranked_; }
    size_t waiting() const { return waiting_; }
    float bound() const { return bound_; }
    size_t reranks;       // rows compared by int8 so far
    size_t improvements;  // how many of them were among the best k at the time

    // The standard deviation of an estimated gap, per unit of the point's norm, at the widest
    // angle that a point within the bound can have.
    float deviation() const {
        const float square = query_->norm * query_->norm;
        const bool narrow = store_->space.metric != Metric::dot && bound_ < square;
        const float cosine = narrow ? std::sqrt(1 - std::max(bound_, 0.0f) / square) : 0;
        return 2 * query_->norm * sketch_deviation(cosine, store_->space.padded);
    }

   private:
    // Sign bits say nothing of l1 distance.
    bool sketched() const { return store_->space.metric != Metric::l1; }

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
            float lost = (k_ - best_.size()) * NORMAL_TAIL[margin];
            for (size_t i = 0; i < best_.size(); ++i) lost += NORMAL_TAIL[margin + leads[i]];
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

    // Drops the waiting rows from `first` on that are not within `allowance` of the bound.
    void forget(size_t first, float allowance) {
        const Floats cut = Floats{} + cutoff();
        Row* const rows = rows_.data();
        float *const estimates = estimates_.data(), *const norms = norms_.data();
        size_t kept = first;
        for (size_t i = first, end = waiting_; i < end; i += FLOATS) {
            const Floats estimate = load<Floats>(estimates + i), norm = load<Floats>(norms + i);
            const uint32_t within =
                at_most(estimate - allowance * norm, cut) & first_lanes(end - i);
            compress(reinterpret_cast<uint32_t*>(estimates + kept), (Uints)estimate, within);
            compress(reinterpret_cast<uint32_t*>(norms + kept), (Uints)norm, within);
            kept += compress(rows + kept, load<Uints>(rows + i), within);
        }
        waiting_ = kept;
    }

    // Ranks the waiting rows from `first` on that are within `allowance` of the bound, the most
    // promising first, since each batch tightens the bound for the next.
    void promote(size_t first, float allowance) {
        size_t count = waiting_ - first;
        if (!count) return;
        float* keys = keys_from(first, allowance);
        uint32_t *places = places_.reserve(count), *origins = nullptr;
        for (size_t batch = k_ + 4;; batch *= 2) {
            if (!origins && cutoff() < INF) {  // few rows are within it, so go on with those alone
                count = places_at_most(keys, count, cutoff(), origins = origins_.reserve(count));
                for (size_t i = 0; i < count; ++i) keys[i] = keys[origins[i]];
            }
            const float cut = cut_for(keys, count, batch, cutoff(), group_minima_);
            const size_t found = places_at_most(keys, count, cut, places);
            for (size_t i = 0; i < found; ++i) {
                keys[places[i]] = NAN;  // no comparison picks it again
                places[i] = first + (origins ? origins[places[i]] : places[i]);
            }
            rank_waiting(places, found);
            if (!(cut < cutoff())) return;
        }
    }

    // Ranks the waiting rows at these places, which then wait no more.
    void rank_waiting(const uint32_t* places, size_t count) {
        Row* chosen = chosen_.reserve(count);
        for (size_t i = 0; i < count; ++i) chosen[i] = rows_[places[i]];
        rank(chosen, count, [&](size_t i) {
            return Best{0, norms_[places[i]], std::exchange(estimates_[places[i]], NAN), 0};
        });
    }

    // Compares the rows by their int8 codes. screened(i) gives what the sketch said of rows[i].
    template <class Screened>
    void rank(const Row* rows, size_t count, Screened screened) {
        reranks += count;
        coded_.rank(rows, count, [&](size_t i, CodedGap coded) {
            ranked_.push_back({rows[i], coded});
            Best entry = screened(i);
            entry.gap = coded.gap, entry.row = rows[i];
            if (entry.gap <= bound_) keep(entry);
        });
    }

    // Adds to the best k, and tightens the bound once there are k.
    void keep(const Best& entry) {
        ++improvements;
        if (best_.size() < k_) {
            best_.push_back(entry);
            if (best_.size() < k_) return;
            std::make_heap(best_.begin(), best_.end());
        } else {
            replace_worst(entry);
        }
        bound_ = best_.front().gap;
    }

    // One pass down the heap, which chooses among children without a branch.
    void replace_worst(const Best& entry) {
        Best* const heap = best_.data();
        size_t at = 0;
        for (size_t child = 1; child < k_; at = child, child = 2 * at + 1) {
            child += heap[child] < heap[std::min(child + 1, k_ - 1)];
            if (!(entry < heap[child])) break;
            heap[at] = heap[child];
        }
        heap[at] = entry;
    }

    const VectorStore* store_;
    const Residual* query_;
    MismatchCounter counter_;
    RankingQuery coded_;
    size_t k_, widest_;  // the second is the widest margin that this query may need
    float bound_;        // the gap of the k-th best, or the limit until there are k
    float loss_;
    std::vector<Best> best_;  // once it is full, a heap with the k-th best on top
    std::vector<Ranked> ranked_;
    Buffer<Row> rows_;  // with estimates_ and norms_: screened, and waiting to be ranked
    Buffer<float> estimates_, norms_;
    size_t waiting_, unsorted_;  // how many wait; the first that advance() has not seen
    Buffer<float> keys_, group_minima_;
    Buffer<uint32_t> places_, origins_, chosen_;
};

}  // namespace orthoplex::ISA
