// Estimates of what each step of a query costs, by which it chooses its strategy.
#pragma once

#include "search/inputs.hpp"

namespace orthoplex::ISA {

// Nanoseconds, from profiles of the AVX-512 build on 10^5 to 10^6 rows. Only the ratios matter.
struct CostModel {
    // Looking up a bucket; reading one of its rows; preparing a query for screening.
    static constexpr float PROBE = 20, ENTRY = 1.5f, SETUP = 2000;
    float hash, round;      // hashing the query; listing a round's cells
    float lookup;           // one bucket, in every segment
    float rerank, measure;  // one row by its int8 copy; exactly
    float gathered;         // screening one row found in a bucket
    float ranking;          // the best k and their near misses, by code and exactly
    float scan, exact;      // the whole query, by each of these strategies

    CostModel(const View& view, const SearchOptions& options) {
        const Hasher& hasher = view.hasher;
        const float dim = view.store.space.dim;
        const float outputs = hasher.tables * hasher.hashes * hasher.polytope_dim;
        const float inputs = hasher.projector.outputs();
        hash = outputs * (hasher.matrix ? inputs / 16 : 0.05f) +
               hasher.tables * hasher.hashes * inputs / 100;
        if (hasher.projector.kind == Projector::Kind::gaussian)
            hash += dim * hasher.projector.dim / 16;
        round = outputs / 50 + hasher.tables * hasher.hashes * 5;
        lookup = PROBE * view.segments.size();
        rerank = 15 + dim / 10, measure = 6 + dim / 4;
        const bool sketched = view.store.space.metric != Metric::l1;
        const float screen = sketched ? (VECTOR_BYTES == 64 ? 3 : 5) : rerank;
        gathered = screen + 0.5f;
        const size_t matching = options.allowed.count;
        exact = matching * measure;
        ranking = std::min(options.k, matching) * (5 * rerank + 2 * measure);
        scan = SETUP + matching * screen + ranking;
    }

    // Without the ranking that ends a scan. A walk ranks as much, so that is no reason to go on.
    CostModel beyond_ranking() const {
        CostModel less = *this;
        less.scan -= ranking, less.exact -= ranking;
        return less;
    }

    // The cost of answering without the tables.
    float fallback() const { return std::min(scan, exact); }

    // What may be spent on rounds of probing that might not suffice.
    float trial() const { return 0.3f * fallback(); }
};

}  // namespace orthoplex::ISA
