// What a query is given: the index that it reads, and what the caller asks of it.
#pragma once

#include <vector>

#include "links/audit.hpp"
#include "links/graph.hpp"
#include "lsh/hash.hpp"
#include "lsh/stopping_rule.hpp"
#include "lsh/tables.hpp"
#include "quantize/vector_store.hpp"

namespace orthoplex::ISA {

struct RowList {
    const Row* rows;
    size_t count;
};

// All that a query reads of a View in view.py. Nothing in it changes.
struct View {
    VectorStore store;
    Hasher hasher;
    ProbeSchedule schedule;
    std::vector<Segment> segments;
    size_t sealed;     // rows from here on are in no segment, and are always screened
    RowList extremes;  // so are these, which have norms outside [shortest, longest]
    float shortest, longest;
    float crowding;    // how many rows a point shares a bucket with, on average
    RowList outliers;  // always measured exactly
    Graph graph;       // of no rows, until they are linked; the rest is then unset
    Clumps clumps;
    const uint64_t* marks;  // the buckets that hold rows of `clumps`
    AuditTable audit;
};

// How hard to try for the queries of one class. See tuning.py.
struct TunedEffort {
    double farthest;  // the k-th distance of such a query, after the shortest search
    float reach;      // of its walk
    float recall;     // that the tables must promise; at 0 they check nothing, and 1 is as untuned
};

// What is asked of each query in a batch. See query.py.
struct SearchOptions {
    size_t k;
    double recall;
    double max_distance;         // no hit lies beyond this distance
    double near_radius;          // R of an (R, c) query, whose max_distance is cR; else -1
    RowSet allowed;              // the rows that may be returned
    double patience_ns;          // nanoseconds of estimated work, past which to give up
    size_t shards;               // how many the points were dealt to
    std::vector<float> weights;  // of the ranks, in one of several shards; else empty
    std::vector<TunedEffort> efforts = {};  // from the nearest class on; empty unless it is tuned
};

}  // namespace orthoplex::ISA
