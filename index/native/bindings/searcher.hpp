// The kernel behind a read: runs a batch of queries, and writes their answers into NumPy arrays.
#pragma once

#include <memory>

#include "bindings/from_python.hpp"
#include "search/search.hpp"
#include "search/similarity_bounds.hpp"

namespace orthoplex::ISA {

namespace {  // only module.cpp includes this file

// Hands each run of equal distances to `sort`, under the GIL.
void order_ties(std::vector<RowDistance>& hits, nb::handle sort) {
    for (size_t first = 0, end; first < hits.size(); first = end) {
        for (end = first + 1; end < hits.size() && hits[end].distance == hits[first].distance;)
            ++end;
        if (end - first == 1) continue;
        nb::gil_scoped_acquire locked;
        nb::list rows;
        for (size_t i = first; i < end; ++i) rows.append(hits[i].row);
        const nb::object sorted = sort(rows);
        for (size_t i = first; i < end; ++i) hits[i].row = nb::cast<Row>(sorted[i - first]);
    }
}

std::vector<TunedEffort> efforts_of(nb::handle classes) {
    std::vector<TunedEffort> efforts;
    for (const nb::handle each : nb::borrow<nb::tuple>(classes)) {
        const auto number = [&](size_t i) { return nb::cast<double>(each[i]); };
        efforts.push_back({number(0), float(number(1)), float(number(2))});
    }
    return efforts;
}

// Searches one view. Queries run one after another: interleaving several gains at most 1%.
class Searcher {
   public:
    Searcher(nb::object store, nb::object layout, nb::object tables, nb::object links)
        : owners_(nb::make_tuple(store, layout, tables, links)),
          view_(read_view({store}, {layout}, {tables})) {
        if (!links.is_none()) read_links({links}, view_);
    }

    // Fills k rows and distances a query, and the five numbers that Found keeps of each.
    // Rows at equal distances go in the order that `sort` gives them, or by number if it is None.
    void search(Vectors queries, nb::tuple wanted, nb::tuple allowed, Array<const int64_t> left_out,
                Array<int64_t> rows, Array<double> distances, Array<double> stats,
                nb::handle sort) const {
        const GivenRows among(allowed, view_.store.rows);
        const auto number = [&](size_t i) { return nb::cast<double>(wanted[i]); };
        const size_t k = number(0), shards = number(5);
        const SearchOptions options{k,
                                    number(1),
                                    number(2),
                                    number(3),
                                    among,
                                    number(4),
                                    std::max<size_t>(shards, 1),
                                    shards > 1 ? rank_weights(k, shards) : std::vector<float>(),
                                    efforts_of(wanted[6])};
        const size_t count = queries.shape(0), dim = view_.store.space.dim;
        const float* query = rows_of(queries, dim);
        const int64_t* own = left_out.size() ? values_of(left_out, count, "left_out") : nullptr;
        int64_t* row = values_of(rows, count * options.k, "rows");
        double* distance = values_of(distances, count * options.k, "distances");
        double* stat = values_of(stats, count * 5, "stats");

        nb::gil_scoped_release unlocked;
        static thread_local const auto scratch = std::make_unique<QueryRunner>();
        QueryRunner& search = *scratch;
        for (size_t q = 0; q < count; ++q, query += dim) {
            prefetch(query + dim, dim * sizeof(float));
            const SearchStats work = search.run(view_, options, query, own ? own[q] : -1);
            std::vector<RowDistance>& hits = search.top_k.sorted();
            if (!sort.is_none()) order_ties(hits, sort);
            for (size_t i = 0; i < options.k; ++i) {
                *row++ = i < hits.size() ? int64_t(hits[i].row) : -1;
                *distance++ = i < hits.size() ? hits[i].distance : INF;
            }

            *stat++ = double(work.strategy), *stat++ = work.probes, *stat++ = work.candidates;
            *stat++ = work.expected_recall, *stat++ = search.counted_work();
        }
    }

    // See bound_by_codes(). What it gives for an outlier or a zero vector means nothing.
    void bound(Vectors examples, const std::vector<float>& sides, bool products,
               Array<const int64_t> rows, Array<double> bounds) const {
        if (sides.size() != examples.shape(0)) throw nb::value_error("each example needs a side");
        const float* example = rows_of(examples, view_.store.space.dim);
        const int64_t* row = rows_below(rows, view_.store.rows, false);
        double* to = values_of(bounds, sides.size() * rows.size(), "bounds");
        nb::gil_scoped_release unlocked;
        (products ? bound_products : bound_by_codes)(view_.store, example, sides, row, rows.size(),
                                                     to);
    }

   private:
    nb::object owners_;
    View view_;
};

// See MaxSimBounds. Value i has the vectors from offsets[i] up to offsets[i + 1].
void bound_max_sim(int metric, Vectors query, float side, AnyVectors given,
                   Array<const int64_t> offsets, Array<const int64_t> values,
                   Array<double> bounds) {
    constexpr size_t AHEAD = 4, AHEAD_BYTES = 2048;  // values being fetched; of each
    const size_t dim = given.shape(1), count = values.size();
    const StoredRows vectors = stored_rows(given, dim);
    Buffer<float> scratch;
    const int64_t* offset = values_of(offsets, 1, "offsets");
    const int64_t* value = rows_below(values, offsets.size() - 1, false);
    double* to = values_of(bounds, count, "bounds");
    MaxSimBounds max_sim(Metric(metric), rows_of(query, dim), query.shape(0), dim, side);
    nb::gil_scoped_release unlocked;
    for (size_t i = 0; i < count + AHEAD; ++i) {
        if (i < count) {
            const size_t begin = offset[value[i]], end = offset[value[i] + 1];
            if (begin >= end || end > given.shape(0))
                throw std::invalid_argument("offsets are out of range");
            prefetch(vectors.at(begin), std::min(vectors.row_bytes * (end - begin), AHEAD_BYTES));
        }
        if (i < AHEAD) continue;
        const int64_t* own = offset + value[i - AHEAD];
        *to++ = max_sim.bound(vectors.floats(own[0], scratch, own[1] - own[0]), own[1] - own[0]);
    }
}

}  // namespace
}  // namespace orthoplex::ISA
