// One query from start to end, and the choice among its three plans: probe the tables in rounds,
// screen every sketch, or measure every point. Probing gives way as soon as it looks dearer than
// the cheaper of the other two, so a query never costs much more than they do.
#pragma once

#include "search/bucket_reader.hpp"
#include "lsh/stopping_rule.hpp"

namespace orthoplex::ISA {

struct RowList {
    const Row* rows;
    size_t count;
};

// All that a query reads. Nothing in it changes.
struct View {
    Points points;
    Hasher hasher;
    Ladder ladder;
    std::vector<Segment> segments;
    size_t sealed;     // rows from here on are in no segment, and are always screened
    RowList extremes;  // so are these, which have norms outside [shortest, longest]
    float shortest, longest;
    float crowding;    // how many rows a point shares a bucket with, on average
    RowList outliers;  // always measured exactly
};

struct Goal {
    size_t k;
    double recall;
    double limit;                // no hit lies beyond this distance
    double reach;                // at least 0 for an (R, c) query: R, with cR as the limit
    const uint64_t* allowed;     // one bit a row
    size_t matching;             // how many are set
    double patience;             // nanoseconds of estimated work, past which to give up
    std::vector<float> weights;  // of the ranks, in one of several shards; else empty
};

enum class Plan : uint8_t { lsh, scan, exact, abandoned };  // in the order of results.PLANS

struct Outcome {
    Plan plan;
    size_t probes, candidates;
    float expected_recall;
};

// Nanoseconds, from profiles of the AVX-512 build on 10^5 to 10^6 rows. Only the ratios matter.
struct Costs {
    static constexpr float PROBE = 20, ENTRY = 1.5f, SETUP = 2000;
    float hash, round;      // hashing the query; listing a round's cells
    float rerank, measure;  // one row by its int8 copy; exactly
    float gathered;         // screening one row found in a bucket
    float scan, exact;      // the whole plan

    Costs(const View& view, const Goal& goal) {
        const Hasher& hasher = view.hasher;
        const float dim = view.points.space.dim;
        const float outputs = hasher.tables * hasher.hashes * hasher.polytope_dim;
        const float inputs = hasher.projection.outputs();
        hash = outputs * (hasher.matrix ? inputs / 16 : 0.05f) +
               hasher.tables * hasher.hashes * inputs / 100;
        if (hasher.projection.kind == Projection::Kind::gaussian)
            hash += dim * hasher.projection.dim / 16;
        round = outputs / 50 + hasher.tables * hasher.hashes * 5;
        rerank = 15 + dim / 10, measure = 6 + dim / 4;
        const bool sketched = view.points.space.metric != Metric::l1;
        const float screen = sketched ? (VECTOR_BYTES == 64 ? 3 : 5) : rerank;
        gathered = screen + 0.5f;
        exact = goal.matching * measure;
        scan = SETUP + goal.matching * screen +
               std::min(goal.k, goal.matching) * (5 * rerank + 2 * measure);
    }

    float fallback() const { return std::min(scan, exact); }
};

class Search {
   public:
    // `left_out` is a row that may not be returned, or is negative.
    Outcome run(const View& view, const Goal& goal, const float* query, int64_t left_out) {
        view_ = &view, goal_ = &goal, query_ = query, left_out_ = left_out;
        query_square_ = inner(query, query, view.points.space.dim);
        outcome_ = {Plan::exact, 0, 0, 1};
        const Costs costs(view, goal);
        if (goal.recall >= 1 || costs.exact <= Costs::SETUP + 3 * costs.rerank * goal.k || !begin())
            return measure_all(costs);
        if (probe(costs)) return outcome_;
        return costs.scan < costs.exact ? scan(costs) : measure_all(costs);
    }

    Nearest nearest;

   private:
    static constexpr size_t DOUBLING = 4;  // levels that double the probes
    static constexpr size_t RUN = 4096;    // rows screened between two tightenings of the bound

    // The share of the best k that may be missed. Under dot, data far from the origin gives all
    // queries nearly one direction and the same neighbours, so one miss would be everyone's.
    float misses_allowed() const {
        const Space& space = view_->points.space;
        const double own = space.metric == Metric::dot ? space.own_share(query_, query_square_) : 1;
        return (1 - goal_->recall) * std::max(own, 1e-3);
    }

    // Probing is dearer than screening, so it may cause more of the misses.
    float screen_loss() const { return 0.35f * misses_; }

    void open_rows() {
        nearest.reset(goal_->k, goal_->limit);
        open_.reset(goal_->allowed, view_->points.rows);
        if (left_out_ >= 0 && size_t(left_out_) < view_->points.rows) open_.take(Row(left_out_));
    }

    size_t take(const RowList& list) {
        Row* rows = rows_.reserve(list.count + SCREEN_PAD);
        std::copy_n(list.rows, list.count, rows);
        return open_.take(rows, list.count, rows);
    }

    float gap_at(double distance) const {
        return view_->points.space.gap_at(distance, query_, query_square_);
    }

    // Returns false for a query that only exact distances can serve.
    bool begin() {
        const Space& space = view_->points.space;
        space.place_query(query_, residual_);
        if (residual_.outlier || (space.metric == Metric::dot && query_square_ == 0)) return false;
        open_rows();
        misses_ = misses_allowed();
        limit_gap_ = std::isinf(goal_->limit) ? INF : gap_at(goal_->limit);
        shortlist_.reset(view_->points, residual_, goal_->k, limit_gap_, screen_loss());
        const size_t outliers = take(view_->outliers);
        view_->points.measure(query_, query_square_, rows_.data(), outliers, nearest);
        outcome_.candidates = outliers;
        return true;
    }

    void screen(size_t count) {
        shortlist_.screen(rows_.data(), count);
        outcome_.candidates += count;
    }

    bool impatient(float cost, const Costs& costs) {
        if (cost + shortlist_.reranks * costs.rerank <= goal_->patience) return false;
        outcome_.plan = Plan::abandoned;
        return true;
    }

    void screen_from(size_t next, const Costs& costs) {
        for (const size_t end = view_->points.rows; next < end && !impatient(0, costs);) {
            screen(open_.take_run(next, end, RUN, rows_.reserve(RUN + 64 + SCREEN_PAD)));
            if (next < end) shortlist_.advance();
        }
    }

    void conclude(Plan plan, float found) {
        if (outcome_.plan == Plan::abandoned) return;
        outcome_.plan = plan;
        // Screening's estimate is unbiased, and like queries stray from it together. A scan has no
        // other estimate that errs low, so there it counts twice.
        outcome_.expected_recall = found * (1 - (plan == Plan::scan ? 2 : 1) * shortlist_.finish());
        shortlist_.settle(query_, query_square_, nearest);
    }

    Outcome measure_all(const Costs& costs) {
        if (costs.exact > goal_->patience) return {Plan::abandoned, 0, 0, 0};
        open_rows();
        Row* rows = rows_.reserve(RUN + 64);
        for (size_t next = 0, end = view_->points.rows; next < end;)
            view_->points.measure(query_, query_square_, rows, open_.take_run(next, end, RUN, rows),
                                  nearest);
        return {Plan::exact, outcome_.probes, goal_->matching, 1};
    }

    Outcome scan(const Costs& costs) {
        if (impatient(costs.scan, costs)) return outcome_;
        screen_from(0, costs);
        conclude(Plan::scan, 1);
        return outcome_;
    }

    // The chance, at each level, of having found the best k. A place not yet filled counts as a
    // point at the limit; an (R, c) query cares only for a point at R.
    Outlook outlook() {
        const Geometry geometry{view_->points.space.metric, residual_.norm, view_->shortest,
                                view_->longest, view_->hasher.stable() ? view_->hasher.width : 0};
        Outlook chances;
        if (goal_->reach >= 0) {
            chances.add(view_->ladder, geometry.widest_separation(gap_at(goal_->reach)), 1);
            return chances;
        }
        const bool even = goal_->weights.empty();
        const std::vector<Shortlist::Best>& best = even ? shortlist_.best() : best_in_order();
        double unfilled = 1;
        for (size_t i = 0; i < best.size(); ++i) {
            const float weight = even ? 1.0f / goal_->k : goal_->weights[i];
            chances.add(view_->ladder, geometry.separation(best[i].gap, best[i].norm), weight);
            unfilled -= weight;
        }
        if (best.size() < goal_->k && limit_gap_ < INF)
            chances.add(view_->ladder, geometry.widest_separation(limit_gap_), unfilled);
        return chances;
    }

    const std::vector<Shortlist::Best>& best_in_order() {
        in_order_ = shortlist_.best();
        std::sort_heap(in_order_.begin(), in_order_.end());
        return in_order_;
    }

    size_t level_for(const Outlook& chances) const {
        return chances.level_for(1 - misses_ + screen_loss());
    }

    // The level that brings enough rows to judge a query by, where this share of them is open.
    size_t telling_level(float share) const {
        const float enough = (3.5f * std::sqrt(share * view_->sealed) + 10 * goal_->k) / share;
        size_t level = 0;
        while (level + 1 < LEVELS && view_->ladder.probes[level] * (view_->crowding + 2) < enough)
            ++level;
        return level;
    }

    // An (R, c) query needs no judging, and starts well short of its last level, since any point
    // within cR ends it.
    size_t first_level() {
        const size_t level = telling_level(1);
        if (goal_->reach < 0) return level;
        return std::min(level, std::max(level_for(outlook()), DOUBLING) - DOUBLING);
    }

    // The best k improve as probing goes on, so the level that they now call for is too deep.
    size_t next_level(size_t level, size_t needed) const {
        constexpr size_t LONGEST_STEP = 3 * DOUBLING;
        const size_t step = needed - level;
        return level + std::min(LONGEST_STEP, goal_->reach >= 0 ? step : step - step / 7);
    }

    // Hashes the query and screens the rows that the tables cannot vouch for. Returns `level`, or
    // a deeper one where that is needed to find a copy of the query.
    size_t prepare(size_t level, const Costs& costs) {
        view_->hasher.hash(view_->points.space, residual_, hashed_, Hasher::Query);
        prober_.reset(view_->hasher, hashed_);
        screen(take(view_->extremes));
        screen_from(view_->sealed, costs);
        while (level + 1 < LEVELS && view_->ladder.thresholds[level] > prober_.best()) ++level;
        return level;
    }

    // Probes in rounds. Returns false where another plan should take over.
    bool probe(const Costs& costs) {
        const Ladder& ladder = view_->ladder;
        const float gamble = 0.3f * costs.fallback();  // for rounds that might not suffice
        const float lookup_cost = Costs::PROBE * view_->segments.size();
        float probe_cost = lookup_cost, spent = costs.hash, done = 0, ceiling = INF;
        const auto cost_to = [&](size_t deeper) {
            return costs.round + (ladder.probes[deeper] - done) * probe_cost;
        };
        size_t level = first_level(), probed = 0;
        // A filter calls for more probes, and all of those are a gamble. The first round only
        // doubles, since the rows that match may lie thickly about the query.
        const float share = float(goal_->matching) / view_->points.rows;
        const size_t least = goal_->reach < 0 && share < 1 ? telling_level(share) : level;
        if (view_->segments.empty() || spent + cost_to(least) > gamble) return false;
        for (level = prepare(std::min(least, level + DOUBLING), costs);;) {
            // With many hashes a table, a few queries have far more buckets than the mean.
            const size_t most = 8 * ladder.probes[level] + 1024 + gamble / lookup_cost;
            if (!prober_.list(ladder.thresholds[level], ceiling, most)) return false;
            const size_t entries = look_up();
            float round_cost = prober_.count() * lookup_cost + entries * Costs::ENTRY;
            if (round_cost > costs.fallback()) return false;
            if (impatient(spent + round_cost + entries * costs.gathered, costs)) return true;
            round_cost += gather(entries) * costs.gathered;
            spent += costs.round + round_cost;
            if (prober_.count()) probe_cost = round_cost / prober_.count();
            done = ladder.probes[level], ceiling = ladder.thresholds[level];

            probed += prober_.count();
            const size_t worth = worth_of(probed, level);
            const size_t needed = conclude_at(worth) + (level - worth);
            if (needed <= level) return true;
            const size_t next = next_level(level, needed);
            if (next >= LEVELS) return false;
            const bool in_sight = needed < LEVELS && cost_to(needed) <= costs.fallback();
            if (!in_sight && spent + cost_to(next) > gamble) return false;
            level = next;
        }
    }

    // The ladder's chances are means over all rotations. A query that happens to have few buckets
    // above a threshold finds less, and so do all queries like it. So it is credited with no level
    // that has over twice its probes.
    size_t worth_of(size_t probed, size_t level) const {
        while (level > 0 && view_->ladder.probes[level] > 2 * probed) --level;
        return level;
    }

    // Returns the level that the best so far call for, and ends the query if `level` is as deep.
    size_t conclude_at(size_t level) {
        shortlist_.advance();
        const Outlook chances = outlook();
        const bool filled = shortlist_.best().size() == goal_->k || limit_gap_ < INF;
        const size_t needed = filled ? level_for(chances) : LEVELS;
        if (needed > level && !close_enough()) return needed;
        conclude(Plan::lsh, needed <= level ? chances.at(level) : 1);
        return level;
    }

    // An (R, c) query may stop at any point within its limit.
    bool close_enough() {
        if (goal_->reach < 0 || shortlist_.best().empty()) return false;
        shortlist_.settle(query_, query_square_, nearest);
        return !nearest.empty();
    }

    size_t look_up() {
        outcome_.probes += prober_.count();
        return gatherer_.find(view_->segments, prober_.probes(), prober_.count());
    }

    size_t gather(size_t entries) {
        const size_t fresh = gatherer_.take(open_, rows_.reserve(entries + SCREEN_PAD));
        screen(fresh);
        return fresh;
    }

    const View* view_;
    const Goal* goal_;
    const float* query_;
    double query_square_;
    int64_t left_out_;
    float misses_, limit_gap_;
    Outcome outcome_;
    Residual residual_;
    Hashed hashed_;
    Prober prober_;
    Gatherer gatherer_;
    OpenRows open_;
    Shortlist shortlist_;
    std::vector<Shortlist::Best> in_order_;
    Buffer<Row> rows_;
};

}  // namespace orthoplex::ISA
