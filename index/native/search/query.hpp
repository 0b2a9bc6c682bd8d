// What every strategy shares: one query's state from its start to its answer. The two strategies
// that need no tables are here too: screen every sketch, or measure every point.
#pragma once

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

   protected:
    static constexpr size_t RUN = 4096;  // rows screened between two tightenings of the bound

    void bind(const View& view, const SearchOptions& options, const float* query,
              int64_t left_out) {
        view_ = &view, options_ = &options, query_ = query, left_out_ = left_out;
        query_square_ = inner(query, query, view.store.space.dim);
        stats_ = {Strategy::exact, 0, 0, 1};
    }

    // The share of the rows that the query may return.
    float share() const { return float(options_->matching) / view_->store.rows; }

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
        unvisited_.reset(options_->allowed, view_->store.rows, options_->matching);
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

    const View* view_;
    const SearchOptions* options_;
    const float* query_;
    double query_square_;
    int64_t left_out_;
    float misses_, limit_gap_;
    SearchStats stats_;
    Residual residual_;
    UnvisitedRows unvisited_;
    Shortlist shortlist_;
    Buffer<Row> rows_;
};

}  // namespace orthoplex::ISA
