// One query from start to end, and the choice among its four strategies: walk the links, probe the
// tables, screen every sketch, or measure every point.
#pragma once

#include "search/walking.hpp"

namespace orthoplex::ISA {

// Runs one query at a time. Each thread keeps one, so that its scratch memory is reused.
class QueryRunner : public WalkingQuery {
   public:
    // Leaves the answer in top_k. `left_out` is a row that may not be returned, or is negative.
    SearchStats run(const View& view, const SearchOptions& options, const float* query,
                    int64_t left_out) {
        bind(view, options, query, left_out);
        const CostModel costs(view, options);
        if (options.recall >= 1 || costs.exact <= CostModel::SETUP + 3 * costs.rerank * options.k ||
            !begin())
            return measure_all(costs);
        if (options.allowed.bits && (can_walk() ? walk(costs) : probe(costs))) return stats_;
        return costs.scan < costs.exact ? scan(costs) : measure_all(costs);
    }
};

}  // namespace orthoplex::ISA
