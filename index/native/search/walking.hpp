// The strategy `walk`. A few buckets give a start, and a walk over the links finds the neighbours.
// A walk promises nothing, so the tables then audit it: they probe until a neighbour that it missed
// would probably have been caught, and if one is, both go on. See docs/recall.md.
#pragma once

#include "search/probing.hpp"

namespace orthoplex::ISA {

class WalkingQuery : public ProbingQuery {
   protected:
    // These were tuned on text, images and token vectors together. They affect only speed.
    static constexpr float FEWEST_SEEDS = 200, SEEDS_A_HIT = 4;  // rows to start from
    static constexpr size_t FIRST_HOPS = 4, HOPS = 8;  // rows taken at once; more for a large k
    static constexpr size_t EARLY = 64;  // sketches that are fetched while those rows are ranked
    static constexpr float SHORTEST_REACH = 2.5f;  // of a tuned walk, as in tuning.py
    static constexpr float LEAST_REACH = 1.3f;     // see reach_for()
    static constexpr float REACH_GAIN = 9;
    static constexpr float AUDITED_REACH = 5;
    static constexpr float LEAST_ESCAPE = 0.045f;  // see can_walk()
    static constexpr float LEAST_SHARE = 0.05f;    // of the rows must be allowed, for a walk
    static constexpr float FEWEST_ROWS = 4096, ROWS_A_HIT = 70;  // see beats_a_scan()

    // Where an audit must be nearly as thorough as the tables alone, a walk only adds to its cost.
    bool can_walk() const {
        return view_->graph.rows && options_->near_radius < 0 && share() >= LEAST_SHARE &&
               (is_tuned() || (beats_a_scan() && audit_level().escape > LEAST_ESCAPE));
    }

    // Returns false where another strategy should take over.
    bool walk(const CostModel& whole_costs) {
        const CostModel costs = whole_costs.beyond_ranking();
        const float seeds = std::max(FEWEST_SEEDS, SEEDS_A_HIT * options_->k) / share();
        const size_t seed = depth_holding(seeds, view_->crowding + 2);
        if (!worth_starting(seed, costs)) return !is_tuned() && probe(whole_costs);
        const size_t first = hash(seed);
        if (!is_tuned()) screen_unhashed(view_->sealed, costs);
        const size_t screened = stats_.candidates;
        if (!probe_to(first, costs, seeds)) return abandoned();
        if (!is_tuned() && is_filtered_away(stats_.candidates - screened)) {
            const size_t next = std::max(first + 1, depth_to_judge_by(1));
            return worth_going_on(next, DEPTHS, costs) && probe_from(next, costs);
        }
        start_walk(reach_for(options_->recall));
        if (const TunedEffort* effort = is_tuned() ? walk_as_tuned(costs) : nullptr) {
            if (!effort->recall) return conclude_unchecked(Strategy::walk);
            lower_recall_to(effort->recall);
        }
        const AuditTable::Level level = audit_level();
        for (;;) {
            settle();
            if (out_of_patience(spent_, costs)) return true;
            // What the tables alone have promised so far may be enough.
            const FindChances chances = find_chances();
            const float found = bounded() ? chances.at(credited_depth()) / stride_ : 0;
            if (found >= chance_needed()) return concluded(found);
            const size_t full = bounded() ? depth_for(chances) : DEPTHS;
            const size_t goal = std::min(full, audit_depth(level.escape));
            const size_t before = shortlist_.improvements;
            if (!audit(goal, costs)) return abandoned();
            if (shortlist_.improvements > before || goal == full) continue;
            if (!probe_clumps(full, costs)) return abandoned();
            if (shortlist_.improvements == before)
                return concluded(std::min(1 - level.loss, chances.at(full)));
        }
    }

    // A higher `reach` makes a longer walk. It affects only speed, as does all else in the walk.
    void start_walk(float reach) { reach_ = reach, hops_ = followed_ = 0; }

    // Ranks the most promising rows and screens their links, until none is promising. Taking
    // several at once is what hides the cache misses.
    void follow_links() {
        const size_t k = options_->k;
        for (size_t before = SIZE_MAX; before != hops_;) {
            const float effort = 10.0f * hops_ / std::max<size_t>(k, 10);
            before = hops_;
            hop(hops_ ? std::max({HOPS, k / 3, hops_ / 3}) : std::max(FIRST_HOPS, k / 6),
                reach_ - std::log(1 + effort));
        }
    }

    // Takes about `wanted` rows within `margin`. Each wait for memory has other work to do.
    void hop(size_t wanted, float margin) {
        size_t fresh = 0;
        shortlist_.rank_best(wanted, margin, [&](const Row* rows, size_t count) {
            for (size_t i = 0; i < count; ++i) view_->graph.fetch(rows[i]);
            for (size_t i = 0; i < std::min(count, PAGES_AHEAD); ++i)
                view_->store.fetch_code(rows[i]);
            fresh = take_links(rows, count);
            for (size_t i = 0; i < std::min<size_t>(fresh, EARLY); ++i)
                prefetch(view_->store.sketches + rows_[i]);
        });
        screen(fresh);
        followed_ = shortlist_.ranked().size();
    }

    // Puts the unvisited rows that these link to in rows_, and returns how many there are.
    size_t take_links(const Row* from, size_t count) {
        const Graph& graph = view_->graph;
        Row *const rows = rows_.reserve(count * graph.degree + SCREEN_PAD), *end = rows;
        for (size_t i = 0; i < count; ++i) end = graph.append(from[i], end);
        hops_ += count;
        return unvisited_.take(rows, end - rows, rows);
    }

   private:
    // A walk finds more for its time than an audit, so its reach rises first. It never falls, or
    // asking for less could be slower. A thorough audit would screen most of the same rows anyway.
    static float reach_for(float recall) {
        return std::min(LEAST_REACH + REACH_GAIN * std::sqrt(std::sqrt(recall)), AUDITED_REACH);
    }

    // Takes the shortest walk, and goes on as far as the query's class calls for, if it has one.
    const TunedEffort* walk_as_tuned(const CostModel& costs) {
        const float usual = std::exchange(reach_, SHORTEST_REACH);
        follow_links();
        const TunedEffort* effort = tuned_effort();
        reach_ = effort ? effort->reach : usual;
        if (reach_ > SHORTEST_REACH) follow_links();
        // Rows with no links come last, or the walk would spend its steps on them.
        const size_t first = shortlist_.waiting();
        if (!effort || effort->recall) screen(take(view_->extremes));  // for the audit
        screen_from(view_->graph.rows, costs);
        if (shortlist_.waiting() > first) shortlist_.finish(first);
        return effort;
    }

    // An audited walk costs as much as screening about this many rows. A filter thins the links,
    // and leaves more to the audit. `recall` has no say here, or asking for less could be slower.
    bool beats_a_scan() const {
        return options_->allowed.count > FEWEST_ROWS + ROWS_A_HIT * options_->k / share();
    }

    // Whether the filter left next to none of the seeds. Its rows then lie far from the query,
    // where a walk would only delay the scan.
    bool is_filtered_away(size_t seeds) const { return share() < 0.75f && seeds < 5; }

    // Of the best k of all shards, this one holds its share.
    AuditTable::Level audit_level() const {
        return view_->audit.level_for(options_->k / options_->shards, 1 - chance_needed());
    }

    // Walks, and ranks what screening leaves in doubt, until neither changes the best k.
    void settle() {
        for (size_t before = SIZE_MAX; before != shortlist_.improvements;) {
            follow_best();
            follow_links();
            before = shortlist_.improvements;
            shortlist_.finish();
        }
    }

    // Screens the links of the rows that came among the best k other than by a hop.
    void follow_best() {
        const std::vector<Shortlist::Ranked>& ranked = shortlist_.ranked();
        Row* const best = best_.reserve(ranked.size() - followed_);
        size_t count = 0;
        for (; followed_ < ranked.size(); ++followed_)
            if (ranked[followed_].coded.gap <= shortlist_.bound())
                view_->graph.fetch(best[count++] = ranked[followed_].row);
        screen(take_links(best, count));
    }

    // Probes to `goal`, or until that brings a row into the best k: a goal that is far off may come
    // from a poor best k, which a short round mends. Returns false if it would cost too much.
    bool audit(size_t goal, const CostModel& costs) {
        const size_t before = shortlist_.improvements;
        do {
            const size_t needed =
                std::max(goal + (depth_ - credited_depth()), depth_ + (stride_ == 1));
            const size_t next = std::min(needed, depth_ + 5 * DOUBLING);
            if (!worth_going_on(next, needed, costs) || !probe_to(next, costs)) return false;
            shortlist_.finish();
        } while (credited_depth() < goal && shortlist_.improvements == before);
        return true;
    }

    // The depth by which a point as far as the k-th, if not yet found, escapes with at most this
    // chance. Where fewer than k are within the limit, one miss may be all, so there is none.
    size_t audit_depth(float escape) const {
        if (shortlist_.best().size() < options_->k || !escape) return DEPTHS;
        const Shortlist::Best& kth = shortlist_.best().front();
        FindChances chances;
        chances.add(view_->schedule, separation_rule().separation(kth.gap, kth.norm), 1);
        const float uncaught = 1 - chances.at(depth_);
        return chances.depth_for(
            1 - escape * (stride_ == 1 ? uncaught : std::pow(uncaught, 1.0f / stride_)));
    }

    // Takes only the rows of clumps, and leaves the others for a later round.
    struct UnvisitedClumps {
        UnvisitedRows& unvisited;
        const Clumps clumps;

        size_t take(Row* rows, size_t count, Row* to) {
            size_t kept = 0;
            for (size_t i = 0; i < count; ++i) kept += clumps.holds(rows[kept] = rows[i]);
            return unvisited.take(rows, kept, to);
        }
    };

    // Near copies are caught together or not at all, so an audit says little of them. They are
    // sought to the `full` depth, as if there were no links. Returns false if that costs too much.
    bool probe_clumps(size_t full, const CostModel& costs) {
        for (size_t depth = full;;) {
            if (!worth_going_on(depth, depth, costs) || !list_to(depth, costs)) return false;
            const size_t credited = credited_depth(probed_ + prober_.count(), depth);
            if (credited >= full) break;
            depth += full - credited;
        }
        prober_.keep([marks = view_->marks](uint32_t probe) { return has_bit(marks, probe); });
        UnvisitedClumps taker{unvisited_, view_->clumps};
        spent_ += costs.round + read_buckets(taker, costs);
        shortlist_.finish();
        return spent_ < INF;
    }

    bool concluded(float found) {
        conclude(Strategy::walk, found);
        return true;
    }

    float reach_;
    size_t hops_, followed_;  // the second counts the ranked rows that hop() has seen
    Buffer<Row> best_;
};

}  // namespace orthoplex::ISA
