// The strategy `lsh`: probes the tables in rounds, until the best k would have been found. It gives
// way as soon as it looks dearer than a scan, so a query never costs much more than one.
#pragma once

#include "lsh/probe.hpp"
#include "lsh/separation.hpp"
#include "search/bucket_reader.hpp"
#include "search/query.hpp"

namespace orthoplex::ISA {

class ProbingQuery : public Query {
   protected:
    static constexpr size_t DOUBLING = 4;                // depths that double the probes
    static constexpr size_t FOUR_PROBES = 2 * DOUBLING;  // a depth; fewer are too few to judge by
    static constexpr size_t LONGEST_STEP = 3 * DOUBLING;

    // Returns false where another strategy should take over.
    bool probe(const CostModel& costs) {
        const size_t first = first_depth();
        // A filter calls for more probes, and all of those are a gamble. The first round only
        // doubles, since the rows that match may lie thickly about the query.
        const size_t least =
            options_->near_radius < 0 && share() < 1 ? depth_to_judge_by(share()) : first;
        if (!worth_starting(least, costs)) return false;
        const size_t depth = hash(std::min(least, first + DOUBLING));
        screen_unhashed(view_->sealed, costs);
        return probe_from(depth, costs, is_tuned());
    }

    // The same, for a query that has been hashed. Its next round goes to `depth`.
    bool probe_from(size_t depth, const CostModel& costs, bool to_class = false) {
        for (;;) {
            if (!probe_to(depth, costs)) return abandoned();
            if (std::exchange(to_class, false)) {
                shortlist_.advance();
                const TunedEffort* effort = tuned_effort();
                if (effort && !effort->recall) return conclude_unchecked(Strategy::lsh);
                if (effort) lower_recall_to(effort->recall);
            }
            const size_t credited = credited_depth();
            const size_t needed = conclude_at(credited) + (depth - credited);
            if (needed <= depth) return true;
            depth = next_depth(depth, needed);
            if (!worth_going_on(depth, needed, costs)) return false;
        }
    }

    bool abandoned() const { return stats_.strategy == Strategy::abandoned; }

    SeparationRule separation_rule() const {
        return {view_->store.space.metric, residual_.norm, view_->shortest, view_->longest,
                view_->hasher.stable() ? view_->hasher.width : 0};
    }

    // The chance, at each depth, of having found the best k. A place not yet filled counts as a
    // point at the limit; an (R, c) query cares only for a point at R.
    FindChances find_chances() {
        const SeparationRule rule = separation_rule();
        FindChances chances;
        if (options_->near_radius >= 0) {
            chances.add(view_->schedule, rule.widest_separation(gap_at(options_->near_radius)), 1);
            return chances;
        }
        const bool even = options_->weights.empty();
        const std::vector<Shortlist::Best>& best = even ? shortlist_.best() : best_in_order();
        double unfilled = 1;
        for (size_t i = 0; i < best.size(); ++i) {
            const float weight = even ? 1.0f / options_->k : options_->weights[i];
            chances.add(view_->schedule, rule.separation(best[i].gap, best[i].norm), weight);
            unfilled -= weight;
        }
        if (best.size() < options_->k && limit_gap_ < INF)
            chances.add(view_->schedule, rule.widest_separation(limit_gap_), unfilled);
        return chances;
    }

    const std::vector<Shortlist::Best>& best_in_order() {
        in_order_ = shortlist_.best();
        std::sort(in_order_.begin(), in_order_.end());
        return in_order_;
    }

    // The chance with which the tables must find a neighbour, for screening to lose its share.
    float chance_needed() const {
        return view_->graph.rows ? (1 - misses_) / (1 - screen_loss())
                                 : 1 - misses_ + screen_loss();
    }

    size_t depth_for(const FindChances& chances) const {
        return chances.depth_for(chance_needed());
    }

    // The first depth whose buckets hold so many rows, on average.
    size_t depth_holding(float rows, float a_bucket) const {
        size_t depth = 0;
        while (depth + 1 < DEPTHS && view_->schedule.probes[depth] * a_bucket < rows) ++depth;
        return depth;
    }

    // The depth that brings enough rows to judge a query by, where this share of them is allowed.
    size_t depth_to_judge_by(float allowed) const {
        const float enough = 3.5f * std::sqrt(allowed * view_->sealed) + 10 * options_->k;
        return std::max(depth_holding(enough / allowed, view_->crowding + 2), FOUR_PROBES);
    }

    // Starts the count of what probing costs, and says whether to try it as far as `depth`.
    bool worth_starting(size_t depth, const CostModel& costs) {
        spent_ = costs.hash, probe_cost_ = costs.lookup, done_ = 0, ceiling_ = INF;
        return !view_->segments.empty() && spent_ + cost_to(depth, costs) <= costs.trial();
    }

    // Whether to probe to `next`, on the way to `needed`.
    bool worth_going_on(size_t next, size_t needed, const CostModel& costs) const {
        if (next >= DEPTHS) return false;
        const bool in_sight = needed < DEPTHS && cost_to(needed, costs) <= costs.fallback();
        return in_sight || spent_ + cost_to(next, costs) <= costs.trial();
    }

    // Hashes the query. Returns `depth`, or a deeper one where that is needed to find a copy of it.
    size_t hash(size_t depth) {
        view_->hasher.hash(view_->store.space, residual_, hashed_, Hasher::Query);
        prober_.reset(view_->hasher, hashed_);
        while (depth + 1 < DEPTHS && view_->schedule.thresholds[depth] > prober_.best()) ++depth;
        return depth;
    }

    // Screens the rows that the tables cannot vouch for: the extremes, and all from `first` on.
    void screen_unhashed(size_t first, const CostModel& costs) {
        screen(take(view_->extremes));
        screen_from(first, costs);
    }

    // Lists the buckets from the last round's depth down to this one, unless they are too many.
    bool list_to(size_t depth, const CostModel& costs) {
        // With many hashes a table, a few queries have far more buckets than the mean.
        const size_t most = 8 * view_->schedule.probes[depth] + 1024 + costs.trial() / costs.lookup;
        return prober_.list(view_->schedule.thresholds[depth], ceiling_, most);
    }

    // Screens the rows that `taker` gives of the listed buckets, and returns what that cost. It is
    // infinite, and nothing is done, where that would be too much.
    // Of over twice `enough` rows it takes an even sample, one line in `stride_`.
    template <class Taker>
    float read_buckets(Taker& taker, const CostModel& costs, float enough = INF) {
        stats_.probes += prober_.count();
        const size_t entries =
            bucket_reader_.find(view_->segments, prober_.probes(), prober_.count());
        stride_ = std::max(entries / enough, 1.0f);
        const float cost = prober_.count() * costs.lookup + entries / stride_ * CostModel::ENTRY;
        if (cost > costs.fallback()) return INF;
        if (out_of_patience(spent_ + cost + entries / stride_ * costs.gathered, costs)) return INF;
        const size_t fresh =
            bucket_reader_.take(taker, rows_.reserve(entries + SCREEN_PAD), stride_);
        screen(fresh);
        return cost + fresh * costs.gathered;
    }

    // One round. Returns false if it would cost too much. A round that reads only a sample of its
    // buckets leaves them to the next.
    bool probe_to(size_t depth, const CostModel& costs, float enough = INF) {
        const float cost = list_to(depth, costs) ? read_buckets(unvisited_, costs, enough) : INF;
        if (cost == INF) return false;
        spent_ += costs.round + cost;
        if (prober_.count()) probe_cost_ = cost * stride_ / prober_.count();
        depth_ = depth, probed_ = (ceiling_ < INF ? probed_ : 0) + prober_.count();
        if (stride_ == 1)
            done_ = view_->schedule.probes[depth], ceiling_ = view_->schedule.thresholds[depth];
        return true;
    }

    // The schedule's chances are means over all rotations. A query that happens to have few buckets
    // above a threshold finds less, and so do all queries like it. So it is credited with no depth
    // that has over twice its probes.
    size_t credited_depth() const { return credited_depth(probed_, depth_); }

    size_t credited_depth(size_t probed, size_t depth) const {
        while (depth > FOUR_PROBES && view_->schedule.probes[depth] > 2 * probed) --depth;
        return depth;
    }

    // Whether there are k best, or a limit to stand in for those that are lacking.
    bool bounded() const { return shortlist_.best().size() == options_->k || limit_gap_ < INF; }

    Prober prober_;
    size_t depth_, probed_;  // of the last round; in all rounds
    size_t stride_;          // see read_buckets()
    float spent_;            // nanoseconds, by the cost model

   private:
    float cost_to(size_t depth, const CostModel& costs) const {
        return costs.round + (view_->schedule.probes[depth] - done_) * probe_cost_;
    }

    // An (R, c) query needs no judging, and starts well short of its last depth, since any point
    // within cR ends it.
    size_t first_depth() {
        const size_t depth = depth_to_judge_by(1);
        if (options_->near_radius < 0) return depth;
        return std::min(depth, std::max(depth_for(find_chances()), DOUBLING) - DOUBLING);
    }

    // The best k improve as probing goes on, so the depth that they now call for is too deep.
    size_t next_depth(size_t depth, size_t needed) const {
        const size_t step = needed - depth;
        return depth + std::min(LONGEST_STEP, options_->near_radius >= 0 ? step : step - step / 7);
    }

    // Returns the depth that the best so far call for, and ends the query if `depth` is as deep.
    size_t conclude_at(size_t depth) {
        shortlist_.advance();
        const FindChances chances = find_chances();
        const size_t needed = bounded() ? depth_for(chances) : DEPTHS;
        if (needed > depth && !close_enough()) return needed;
        conclude(Strategy::lsh, needed <= depth ? chances.at(depth) : 1);
        return depth;
    }

    // An (R, c) query may stop at any point within its limit.
    bool close_enough() {
        if (options_->near_radius < 0 || shortlist_.best().empty()) return false;
        shortlist_.measure_finalists(query_, query_square_, top_k);
        return !top_k.empty();
    }

    HashedVector hashed_;
    BucketReader bucket_reader_;
    std::vector<Shortlist::Best> in_order_;
    float done_, ceiling_;  // the schedule's probes and threshold at the last round's depth
    float probe_cost_;      // of one probe of the last round, with its rows
};

}  // namespace orthoplex::ISA
