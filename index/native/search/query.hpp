// What every strategy shares: one query's state from its start to its answer. The two strategies
// that need no tables are here too: screen every sketch, or measure every point.
#pragma once

#include "quantize/code_bounds.hpp"
#include "search/cost_model.hpp"
#include "search/shortlist.hpp"
#include "search/unvisited_rows.hpp"

namespace orthoplex::ISA {

// How a query was answered, which Found.plans reports.
enum class Strategy : uint8_t { walk, lsh, scan, exact, abandoned };  // as in results.PLANS

// The work that one query did.
struct SearchStats {
    Strategy strategy;
    size_t probes, candidates;
    float expected_recall;
};

class Query {
   public:
    TopK top_k;

    // What the last query cost in nanoseconds, by counting its steps.
    float counted_work() const {
        const CostModel costs(*view_, *options_);
        if (stats_.strategy == Strategy::exact) return costs.exact;
        return CostModel::SETUP + stats_.probes * costs.lookup +
               stats_.candidates * costs.gathered + shortlist_.reranks * costs.rerank;
    }

   protected:
    static constexpr size_t RUN = 4096;      // rows screened between two tightenings of the bound
    static constexpr size_t FEW_A_HIT = 16;  // rows; the codes would rule out too few of them

    bool is_listed() const { return !options_->allowed.bits; }

    void bind(const View& view, const SearchOptions& options, const float* query,
              int64_t left_out) {
        view_ = &view, options_ = &options, query_ = query, left_out_ = left_out;
        query_square_ = inner(query, query, view.store.space.dim);
        stats_ = {Strategy::exact, 0, 0, 1}, recall_ = options.recall;
    }

    bool is_tuned() const { return !options_->efforts.empty(); }

    // The share of the rows that the query may return.
    float share() const { return float(options_->allowed.count) / view_->store.rows; }

    // The share of the best k that may be missed. Under dot, data far from the origin gives all
    // queries nearly one direction and the same neighbours, so one miss would be everyone's.
    float misses_allowed() const {
        const Space& space = view_->store.space;
        const double own = space.metric == Metric::dot ? space.own_share(query_, query_square_) : 1;
        return (1 - recall_) * std::max(own, 1e-3);
    }

    // Probing is dearer than screening, so it may cause more of the misses. A smaller share for
    // screening is up to 10% faster on text, and up to 10% slower on images.
    float screen_loss() const { return 0.35f * misses_; }

    // The effort for this query's class, judged by its k-th best so far. Null for an audit.
    const TunedEffort* tuned_effort() const {
        // Under dot a class is of queries at unit length.
        const double scale =
            view_->store.space.metric == Metric::dot ? std::sqrt(query_square_) : 1;
        if (shortlist_.best().size() < options_->k) return nullptr;
        for (const TunedEffort& effort : options_->efforts)
            if (shortlist_.bound() <= gap_at(effort.farthest * scale))
                return effort.recall < 1 ? &effort : nullptr;
        return nullptr;
    }

    // From here on it keeps a promise of no more than this.
    void lower_recall_to(double recall) {
        recall_ = std::min(recall, recall_), misses_ = misses_allowed();
        shortlist_.allow_loss(screen_loss());
    }

    void reset_rows() {
        top_k.reset(options_->k, options_->max_distance);
        if (is_listed()) listed_.reset(options_->allowed);
        else unvisited_.reset(options_->allowed);
        if (left_out_ < 0 || size_t(left_out_) >= view_->store.rows) return;
        const Row own = left_out_;
        take({&own, 1});
    }

    // Puts the unvisited rows of the list in rows_, and returns how many there are.
    size_t take(const RowList& list) {
        Row* rows = rows_.reserve(list.count + SCREEN_PAD);
        if (is_listed()) return listed_.take(list.rows, list.count, rows);
        std::copy_n(list.rows, list.count, rows);
        return unvisited_.take(rows, list.count, rows);
    }

    // The same for about `enough` rows from `next` on, which it moves past them.
    size_t take_run(size_t& next, size_t enough) {
        Row* rows = rows_.reserve(enough + 64 + SCREEN_PAD);
        return is_listed() ? listed_.take_run(next, view_->store.rows, enough, rows)
                           : unvisited_.take_run(next, view_->store.rows, enough, rows);
    }

    float gap_at(double distance) const {
        return view_->store.space.gap_at(distance, query_, query_square_);
    }

    // Starts on the rows, and measures those that have no code. Returns false, with nothing done,
    // for a query that only exact distances can serve.
    bool place() {
        const Space& space = view_->store.space;
        space.place_query(query_, residual_);
        if (residual_.outlier || (space.metric == Metric::dot && query_square_ == 0)) return false;
        reset_rows();
        measure(stats_.candidates = take(view_->outliers));
        return true;
    }

    // The same, and gets ready to screen.
    bool begin() {
        if (!place()) return false;
        misses_ = misses_allowed();
        limit_gap_ = std::isinf(options_->max_distance) ? INF : gap_at(options_->max_distance);
        shortlist_.reset(view_->store, residual_, options_->k, limit_gap_, screen_loss());
        return true;
    }

    void measure(size_t count) {
        measure_exactly(view_->store, query_, rows_.data(), count, top_k);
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
            screen(take_run(next, RUN));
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
        if (recall_ < options_->recall)  // its tuning vouches for the rest
            stats_.expected_recall = std::max<float>(stats_.expected_recall, options_->recall);
        shortlist_.measure_finalists(query_, query_square_, top_k);
    }

    // The same, for a tuned query that nothing but its tuning vouches for. Returns true.
    bool conclude_unchecked(Strategy strategy) {
        if (stats_.strategy == Strategy::abandoned) return true;
        stats_.strategy = strategy, stats_.expected_recall = options_->recall;
        shortlist_.measure_finalists(query_, query_square_, top_k);
        return true;
    }

    // The strategy `exact`.
    SearchStats measure_all(const CostModel& costs) {
        if (costs.exact > options_->patience_ns) return {Strategy::abandoned, 0, 0, 0};
        const size_t matching = options_->allowed.count;
        const bool bounded = matching > FEW_A_HIT * (options_->k + 16) && place();
        if (bounded) bounding_.set(view_->store, residual_), codes_.reset(view_->store);
        else reset_rows();
        // The first runs are short, since each tightens the limit for the next.
        for (size_t next = 0, run = 64; next < view_->store.rows; run = std::min(2 * run, RUN)) {
            const size_t count = take_run(next, run);
            measure(bounded ? keep_doubtful(count) : count);
        }
        return {Strategy::exact, stats_.probes, matching, 1};
    }

    // Keeps those of rows_ whose codes leave it open whether they are among the best.
    size_t keep_doubtful(size_t count) {
        const float limit = gap_at(top_k.limit());
        if (limit == INF) return count;
        Row* const rows = rows_.data();
        size_t kept = 0;
        codes_.each_group(rows, count, [&](size_t i, const CodeGroup& group) {
            const uint32_t beyond = top_bits((Uints)(bounding_.bounds(group, -1) > limit));
            kept += compress(rows + kept, load<Uints>(rows + i), ~beyond & first_lanes(count - i));
        });
        return kept;
    }

    // The strategy `scan`.
    SearchStats scan(const CostModel& costs) {
        if (out_of_patience(costs.scan, costs)) return stats_;
        screen_from(0, costs);
        conclude(Strategy::scan, 1);
        return stats_;
    }

    const View* view_;
    const SearchOptions* options_;
    const float* query_;
    double query_square_, recall_;
    int64_t left_out_;
    float misses_, limit_gap_;
    SearchStats stats_;
    Residual residual_;
    UnvisitedRows unvisited_;
    UnvisitedList listed_;  // in its place, if the filter is a list
    BoundingQuery bounding_;
    CodeReader codes_;
    Shortlist shortlist_;
    Buffer<Row> rows_;
};

}  // namespace orthoplex::ISA
