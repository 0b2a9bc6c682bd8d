// One query from start to end, and the choice among its three strategies: probe the tables in
// rounds, screen every sketch, or measure every point. Probing gives way as soon as it looks dearer
// than the cheaper of the other two, so a query never costs much more than they do.
#pragma once

#include "lsh/probe.hpp"
#include "lsh/separation.hpp"
#include "search/bucket_reader.hpp"
#include "search/cost_model.hpp"
#include "search/shortlist.hpp"

namespace orthoplex::ISA {

// How a query was answered, which Found.plans reports.
enum class Strategy : uint8_t { lsh, scan, exact, abandoned };  // as in results.PLANS

// The work that one query did.
struct SearchStats {
    Strategy strategy;
    size_t probes, candidates;
    float expected_recall;
};

// Runs one query at a time. Each thread keeps one, so that its scratch memory is reused.
class QueryRunner {
   public:
    // Leaves the answer in top_k. `left_out` is a row that may not be returned, or is negative.
    SearchStats run(const View& view, const SearchOptions& options, const float* query,
                    int64_t left_out) {
        view_ = &view, options_ = &options, query_ = query, left_out_ = left_out;
        query_square_ = inner(query, query, view.store.space.dim);
        stats_ = {Strategy::exact, 0, 0, 1};
        const CostModel costs(view, options);
        if (options.recall >= 1 || costs.exact <= CostModel::SETUP + 3 * costs.rerank * options.k ||
            !begin())
            return measure_all(costs);
        if (probe(costs)) return stats_;
        return costs.scan < costs.exact ? scan(costs) : measure_all(costs);
    }

    TopK top_k;

   private:
    static constexpr size_t DOUBLING = 4;  // depths that double the probes
    static constexpr size_t RUN = 4096;    // rows screened between two tightenings of the bound

    // The share of the best k that may be missed. Under dot, data far from the origin gives all
    // queries nearly one direction and the same neighbours, so one miss would be everyone's.
    float misses_allowed() const {
        const Space& space = view_->store.space;
        const double own = space.metric == Metric::dot ? space.own_share(query_, query_square_) : 1;
        return (1 - options_->recall) * std::max(own, 1e-3);
    }

    // Probing is dearer than screening, so it may cause more of the misses. A smaller share for
    // screening is up to 10% faster on text, and up to 10% slower on images.
    float screen_loss() const { return 0.35f * misses_; }

    void reset_rows() {
        top_k.reset(options_->k, options_->max_distance);
        unvisited_.reset(options_->allowed, view_->store.rows);
        if (left_out_ >= 0 && size_t(left_out_) < view_->store.rows)
            unvisited_.take(Row(left_out_));
    }

    // Puts the unvisited rows of the list in rows_, and returns how many there are.
    size_t take(const RowList& list) {
        Row* rows = rows_.reserve(list.count + SCREEN_PAD);
        std::copy_n(list.rows, list.count, rows);
        return unvisited_.take(rows, list.count, rows);
    }

    float gap_at(double distance) const {
        return view_->store.space.gap_at(distance, query_, query_square_);
    }

    // Returns false for a query that only exact distances can serve.
    bool begin() {
        const Space& space = view_->store.space;
        space.place_query(query_, residual_);
        if (residual_.outlier || (space.metric == Metric::dot && query_square_ == 0)) return false;
        reset_rows();
        misses_ = misses_allowed();
        limit_gap_ = std::isinf(options_->max_distance) ? INF : gap_at(options_->max_distance);
        shortlist_.reset(view_->store, residual_, options_->k, limit_gap_, screen_loss());
        const size_t outliers = take(view_->outliers);
        measure_exactly(view_->store, query_, query_square_, rows_.data(), outliers, top_k);
        stats_.candidates = outliers;
        return true;
    }

    void screen(size_t count) {
        shortlist_.screen(rows_.data(), count);
        stats_.candidates += count;
    }

    // Abandons the query if `cost` and the reranking so far are more than the caller allows.
    bool out_of_patience(float cost, const CostModel& costs) {
        if (cost + shortlist_.reranks * costs.rerank <= options_->patience_ns) return false;
        stats_.strategy = Strategy::abandoned;
        return true;
    }

    // Screens every unvisited row from `next` on.
    void screen_from(size_t next, const CostModel& costs) {
        for (const size_t end = view_->store.rows; next < end && !out_of_patience(0, costs);) {
            screen(unvisited_.take_run(next, end, RUN, rows_.reserve(RUN + 64 + SCREEN_PAD)));
            if (next < end) shortlist_.advance();
        }
    }

    // Ranks and measures what is still in doubt. `found` is the chance that a true neighbour was
    // among the candidates.
    void conclude(Strategy strategy, float found) {
        if (stats_.strategy == Strategy::abandoned) return;
        stats_.strategy = strategy;
        // Screening's estimate is unbiased, and like queries stray from it together. A scan has no
        // other estimate that errs low, so there it counts twice.
        stats_.expected_recall =
            found * (1 - (strategy == Strategy::scan ? 2 : 1) * shortlist_.finish());
        shortlist_.measure_finalists(query_, query_square_, top_k);
    }

    // The strategy `exact`.
    SearchStats measure_all(const CostModel& costs) {
        if (costs.exact > options_->patience_ns) return {Strategy::abandoned, 0, 0, 0};
        reset_rows();
        Row* rows = rows_.reserve(RUN + 64);
        for (size_t next = 0, end = view_->store.rows; next < end;)
            measure_exactly(view_->store, query_, query_square_, rows,
                            unvisited_.take_run(next, end, RUN, rows), top_k);
        return {Strategy::exact, stats_.probes, options_->matching, 1};
    }

    // The strategy `scan`.
    SearchStats scan(const CostModel& costs) {
        if (out_of_patience(costs.scan, costs)) return stats_;
        screen_from(0, costs);
        conclude(Strategy::scan, 1);
        return stats_;
    }

    // The chance, at each depth, of having found the best k. A place not yet filled counts as a
    // point at the limit; an (R, c) query cares only for a point at R.
    FindChances find_chances() {
        const SeparationRule rule{view_->store.space.metric, residual_.norm, view_->shortest,
                                  view_->longest, view_->hasher.stable() ? view_->hasher.width : 0};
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
        std::sort_heap(in_order_.begin(), in_order_.end());
        return in_order_;
    }

    size_t depth_for(const FindChances& chances) const {
        return chances.depth_for(1 - misses_ + screen_loss());
    }

    // The depth that brings enough rows to judge a query by, where this share of them is allowed.
    size_t depth_to_judge_by(float share) const {
        const float enough = (3.5f * std::sqrt(share * view_->sealed) + 10 * options_->k) / share;
        size_t depth = 0;
        while (depth + 1 < DEPTHS && view_->schedule.probes[depth] * (view_->crowding + 2) < enough)
            ++depth;
        return depth;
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
        constexpr size_t LONGEST_STEP = 3 * DOUBLING;
        const size_t step = needed - depth;
        return depth + std::min(LONGEST_STEP, options_->near_radius >= 0 ? step : step - step / 7);
    }

    // Hashes the query and screens the rows that the tables cannot vouch for. Returns `depth`, or
    // a deeper one where that is needed to find a copy of the query.
    size_t prepare(size_t depth, const CostModel& costs) {
        view_->hasher.hash(view_->store.space, residual_, hashed_, Hasher::Query);
        prober_.reset(view_->hasher, hashed_);
        screen(take(view_->extremes));
        screen_from(view_->sealed, costs);
        while (depth + 1 < DEPTHS && view_->schedule.thresholds[depth] > prober_.best()) ++depth;
        return depth;
    }

    // The strategy `lsh`: probes in rounds. Returns false where another strategy should take over.
    bool probe(const CostModel& costs) {
        const ProbeSchedule& schedule = view_->schedule;
        const float trial_budget = 0.3f * costs.fallback();  // for rounds that might not suffice
        const float lookup_cost = CostModel::PROBE * view_->segments.size();
        float probe_cost = lookup_cost, spent = costs.hash, done = 0, ceiling = INF;
        const auto cost_to = [&](size_t deeper) {
            return costs.round + (schedule.probes[deeper] - done) * probe_cost;
        };
        size_t depth = first_depth(), probed = 0;
        // A filter calls for more probes, and all of those are a gamble. The first round only
        // doubles, since the rows that match may lie thickly about the query.
        const float share = float(options_->matching) / view_->store.rows;
        const size_t least =
            options_->near_radius < 0 && share < 1 ? depth_to_judge_by(share) : depth;
        if (view_->segments.empty() || spent + cost_to(least) > trial_budget) return false;
        for (depth = prepare(std::min(least, depth + DOUBLING), costs);;) {
            // With many hashes a table, a few queries have far more buckets than the mean.
            const size_t most = 8 * schedule.probes[depth] + 1024 + trial_budget / lookup_cost;
            if (!prober_.list(schedule.thresholds[depth], ceiling, most)) return false;
            const size_t entries = look_up();
            float round_cost = prober_.count() * lookup_cost + entries * CostModel::ENTRY;
            if (round_cost > costs.fallback()) return false;
            if (out_of_patience(spent + round_cost + entries * costs.gathered, costs)) return true;
            round_cost += gather(entries) * costs.gathered;
            spent += costs.round + round_cost;
            if (prober_.count()) probe_cost = round_cost / prober_.count();
            done = schedule.probes[depth], ceiling = schedule.thresholds[depth];

            probed += prober_.count();
            const size_t credited = credited_depth(probed, depth);
            const size_t needed = conclude_at(credited) + (depth - credited);
            if (needed <= depth) return true;
            const size_t next = next_depth(depth, needed);
            if (next >= DEPTHS) return false;
            const bool in_sight = needed < DEPTHS && cost_to(needed) <= costs.fallback();
            if (!in_sight && spent + cost_to(next) > trial_budget) return false;
            depth = next;
        }
    }

    // The schedule's chances are means over all rotations. A query that happens to have few buckets
    // above a threshold finds less, and so do all queries like it. So it is credited with no depth
    // that has over twice its probes.
    size_t credited_depth(size_t probed, size_t depth) const {
        while (depth > 0 && view_->schedule.probes[depth] > 2 * probed) --depth;
        return depth;
    }

    // Returns the depth that the best so far call for, and ends the query if `depth` is as deep.
    size_t conclude_at(size_t depth) {
        shortlist_.advance();
        const FindChances chances = find_chances();
        const bool filled = shortlist_.best().size() == options_->k || limit_gap_ < INF;
        const size_t needed = filled ? depth_for(chances) : DEPTHS;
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

    // Finds this round's buckets, and returns how many rows they hold.
    size_t look_up() {
        stats_.probes += prober_.count();
        return bucket_reader_.find(view_->segments, prober_.probes(), prober_.count());
    }

    // Screens the unvisited rows of those buckets, and returns how many there were.
    size_t gather(size_t entries) {
        const size_t fresh = bucket_reader_.take(unvisited_, rows_.reserve(entries + SCREEN_PAD));
        screen(fresh);
        return fresh;
    }

    const View* view_;
    const SearchOptions* options_;
    const float* query_;
    double query_square_;
    int64_t left_out_;
    float misses_, limit_gap_;
    SearchStats stats_;
    Residual residual_;
    HashedVector hashed_;
    Prober prober_;
    BucketReader bucket_reader_;
    UnvisitedRows unvisited_;
    Shortlist shortlist_;
    std::vector<Shortlist::Best> in_order_;
    Buffer<Row> rows_;
};

}  // namespace orthoplex::ISA
