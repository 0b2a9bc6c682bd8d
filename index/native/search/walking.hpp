// The strategy `walk`. A few buckets give a start, and a walk over the links finds the neighbours.
// A walk promises nothing, so the tables then audit it: they probe until a neighbour that it missed
// would probably have been caught, and if one is, both go on. See docs/recall.md.
#pragma once

#include "search/probing.hpp"

namespace orthoplex::ISA {

class WalkingQuery : public ProbingQuery {
   protected:
    // These were tuned on text, images and token vectors together. They affect only speed.
    static constexpr float SEEDS = 150;      // rows that the tables give to start from
    static constexpr size_t FIRST_HOPS = 4;  // rows taken at once, at first
    static constexpr size_t HOPS = 6;        // and then
    static constexpr float LEAST_REACH = 2;  // see start_walk()
    static constexpr float REACH_GAIN = 10;
    static constexpr float MOST_REACH = 5;
    static constexpr float LEAST_SHARE = 0.05f;  // of the rows must be allowed, for a walk
    static constexpr float DETOUR_SHARE = 0.3f;  // under this share, it steps through the others
    static constexpr size_t DETOURS = 4;         // of each row's links

    bool can_walk() const {
        return view_->graph.rows && options_->near_radius < 0 && share() >= LEAST_SHARE;
    }

    // Returns false where another strategy should take over.
    bool walk(const CostModel& costs) {
        const size_t seed = depth_holding(SEEDS / share(), view_->crowding + 2);
        if (!worth_starting(seed, costs)) return false;
        if (!probe_to(prepare(seed, costs), costs)) return abandoned();
        start_walk(std::min<float>(LEAST_REACH + REACH_GAIN * options_->recall, MOST_REACH));
        // Of the best k of all shards, this one holds its share.
        const AuditTable::Level level =
            view_->audit.level_for(options_->k / options_->shards, misses_ - screen_loss());
        for (;;) {
            settle();
            if (out_of_patience(spent_, costs)) return true;
            const FindChances chances = find_chances();
            const size_t full = bounded() ? depth_for(chances) : DEPTHS;
            if (full <= credited_depth()) return concluded(chances.at(credited_depth()));
            const size_t goal = std::min(full, audit_depth(level.escape));
            const size_t improvements = shortlist_.improvements;
            // A goal that is far off may come from a poor best k, which a short round mends.
            while (credited_depth() < goal && shortlist_.improvements == improvements) {
                const size_t needed = goal + (depth_ - credited_depth());
                const size_t next = std::min(needed, depth_ + 4 * DOUBLING);
                if (!worth_going_on(next, needed, costs)) return false;
                if (!probe_to(next, costs)) return abandoned();
                shortlist_.finish();
            }
            if (shortlist_.improvements > improvements || goal == full) continue;
            if (!probe_clumps(full, costs)) return abandoned();
            shortlist_.finish();
            if (shortlist_.improvements > improvements) continue;
            return concluded(std::min(1 - level.loss, chances.at(full)));
        }
    }

    // A higher `reach` makes a longer walk. It affects only speed, as does all else in the walk.
    void start_walk(float reach) { reach_ = reach, hops_ = followed_ = 0; }

    // Ranks the most promising rows and screens their links, until none is promising. Taking
    // several at once is what hides the cache misses.
    void follow_links() {
        for (;;) {
            const size_t wanted = hops_ ? std::max<size_t>(HOPS, hops_ / 6) : FIRST_HOPS;
            const float effort = 10.0f * hops_ / std::max<size_t>(options_->k, 10);
            shortlist_.rank_best(wanted, reach_ - std::log(1 + effort),
                                 [&](Row row) { view_->graph.fetch(row); });
            if (!hop(INF)) return;
        }
    }

    // Screens the links of the rows ranked since the last hop whose gaps are within `limit`.
    // Returns whether any was ranked.
    bool hop(float limit) {
        const Graph& graph = view_->graph;
        const std::vector<Shortlist::Ranked>& ranked = shortlist_.ranked();
        const size_t count = ranked.size() - followed_;
        if (!count) return false;
        const size_t detours = share() < DETOUR_SHARE ? DETOURS : 0;
        Row* const rows = rows_.reserve(count * graph.degree * (1 + detours) + SCREEN_PAD);
        Row* end = rows;
        for (; followed_ < ranked.size(); ++followed_)
            if (ranked[followed_].coded.gap <= limit)
                end = graph.append(ranked[followed_].row, end);
        if (detours) end = add_detours(rows, end, detours);
        hops_ += count;
        screen(unvisited_.take(rows, end - rows, rows));
        return true;
    }

   private:
    // Steps through each row's nearest links that may not be returned, and appends their links.
    Row* add_detours(const Row* first, Row* end, size_t most) {
        const Graph& graph = view_->graph;
        Row* const detours = detours_.reserve(end - first);
        size_t count = 0;
        for (; first < end; first += graph.degree)
            for (size_t i = 0, stop = count + most; i < graph.degree && count < stop; ++i)
                detours[count] = first[i], count += !has_bit(options_->allowed, first[i]);
        for (size_t i = 0; i < count; ++i) graph.fetch(detours[i]);
        for (size_t i = 0; i < count; ++i) end = graph.append(detours[i], end);
        return end;
    }

    // Walks, and ranks what screening leaves in doubt, until neither changes the best k.
    void settle() {
        for (size_t before = SIZE_MAX; before != shortlist_.improvements;) {
            hop(shortlist_.bound());
            follow_links();
            before = shortlist_.improvements;
            shortlist_.finish();
        }
    }

    // The depth by which a point as far as the k-th, if not yet found, escapes with at most this
    // chance. Where fewer than k are within the limit, one miss may be all, so there is none.
    size_t audit_depth(float escape) const {
        if (shortlist_.best().size() < options_->k || !escape) return DEPTHS;
        const SeparationRule rule = separation_rule();
        float widest = 0;
        for (const Shortlist::Best& best : shortlist_.best())
            widest = std::max(widest, rule.separation(best.gap, best.norm));
        FindChances chances;
        chances.add(view_->schedule, widest, 1);
        return std::max(chances.depth_for(1 - escape * (1 - chances.at(depth_))), depth_ + 1);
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
        return spent_ < INF;
    }

    bool concluded(float found) {
        conclude(Strategy::walk, found);
        return true;
    }

    float reach_;
    size_t hops_, followed_;  // the second counts the ranked rows that hop() has seen
    Buffer<Row> detours_;
};

}  // namespace orthoplex::ISA
