// The kernels behind linking. links/linking.py puts them together.
#pragma once

#include <memory>

#include "bindings/from_python.hpp"
#include "links/prune.hpp"
#include "search/neighbours.hpp"

namespace orthoplex::ISA {

namespace {  // only module.cpp includes this file

template <class T>
using Matrix = nb::ndarray<T, nb::ndim<2>, nb::c_contig, nb::device::cpu>;

void require(bool holds) {
    if (!holds) throw nb::value_error("the arrays for linking do not match");
}

class Linker {
   public:
    Linker(nb::object store, nb::object layout, nb::object tables)
        : owners_(nb::make_tuple(store, layout, tables)),
          view_(read_view({store}, {layout}, {tables})) {
        // Links join points that lie close together. Both metrics place a point alike.
        if (view_.store.space.metric == Metric::dot) view_.store.space.metric = Metric::l2;
        view_.outliers.count = 0;
    }

    // Writes some `allowed` neighbours of each of `rows` to found[row - first].
    void find(Array<const Row> links, nb::tuple allowed, Matrix<Row> found, Row first,
              Array<const Row> rows) const {
        View view = view_;
        view.graph = read_graph(links, view.store.rows);
        const size_t k = found.shape(1), stored = view.store.rows;
        const GivenRows among(allowed, stored);
        const SearchOptions options{k, 0.5, INF, -1, among, INF, 1, {}};
        const Row *const begin = rows.data(), *const end = begin + rows.size();
        require(among.bits && first + found.shape(0) <= stored);
        require(std::all_of(begin, end, [&](Row row) { return row - first < found.shape(0); }));
        nb::gil_scoped_release unlocked;
        const auto finder = std::make_unique<NeighbourFinder>();
        for (const Row* row = begin; row < end; ++row) {
            if (row + 1 < end) view.store.vectors.fetch(row[1]);
            finder->find(view, options, *row, found.data() + (*row - first) * k);
        }
    }

    // Chooses the links of `rows` anew, from those they have, those found, and their sources.
    void choose(Matrix<Row> links, Matrix<const Row> found, Row first, Matrix<const Row> sources,
                Array<const uint8_t> counts, Array<const Row> rows) const {
        const size_t linked = links.shape(0), degree = links.shape(1), k = found.shape(1);
        const Row *const begin = rows.data(), *const end = begin + rows.size();
        require(linked <= view_.store.rows && first + found.shape(0) == linked);
        require(sources.shape(0) == linked && counts.size() == linked);
        require(std::all_of(begin, end, [&](Row row) { return row < linked; }));
        nb::gil_scoped_release unlocked;
        Pruner pruner;
        std::vector<Row> pool;
        const auto add = [&](const Row* some, size_t count) {
            pool.insert(pool.end(), some, some + count);
        };
        for (const Row* row = begin; row < end; ++row) {
            Row* own = links.data() + *row * degree;
            pool.clear();
            add(own, degree);
            add(sources.data() + *row * sources.shape(1), counts.data()[*row]);
            if (*row >= first) add(found.data() + (*row - first) * k, k);
            pruner.choose(view_.store, *row, pool, degree, own);
        }
    }

    // For the rows from `first` on, the chords to their NEAREST links. A spare link gives 0, which
    // is the worst that could be true.
    void chords(Array<const Row> links, Row first, Matrix<float> chords) const {
        const VectorStore& store = view_.store;
        const Graph graph = read_graph(links, store.rows);
        const size_t end = first + chords.shape(0);
        require(end <= graph.rows && chords.shape(1) == NEAREST && NEAREST <= graph.degree);
        nb::gil_scoped_release unlocked;
        RankingQuery coded;
        float* chord = chords.data();
        for (Row row = first; row < end; ++row) {
            for (size_t i = 0; i < NEAREST && row + 2 < end; ++i)
                store.fetch_code(graph.of(row + 2)[i]);
            coded.set(store, row);
            const Row* nearest = graph.of(row);
            coded.rank_again(nearest, NEAREST, [&](size_t i, CodedGap found) {
                const float own = store.scale(row).square, other = store.scale(nearest[i]).square;
                *chord++ = nearest[i] == row ? 0 : chord_of(found.gap, own, other);
            });
        }
    }

   private:
    nb::object owners_;
    View view_;
};

// See list_sources().
void sources_of(Matrix<const Row> found, Row first, Matrix<Row> sources, Array<uint8_t> counts) {
    const size_t rows = sources.shape(0), room = sources.shape(1);
    require(counts.size() == rows && room <= UINT8_MAX);
    nb::gil_scoped_release unlocked;
    require(std::all_of(found.data(), found.data() + found.size(),
                        [&](Row row) { return row < rows; }));
    list_sources(found.data(), first, found.shape(0), found.shape(1), sources.data(), counts.data(),
                 room);
}

// See mark_buckets().
void mark(nb::list segments, size_t tables, size_t buckets, nb::object graph,
          Array<uint64_t> marks) {
    const std::vector<Segment> all = read_segments(segments, tables, buckets);
    const Clumps clumps = read_clumps({graph});
    const size_t offsets = tables * (buckets + 1);
    uint64_t* bits = values_of(marks, (offsets + 63) / 64, "marks");
    nb::gil_scoped_release unlocked;
    for (const Segment& segment : all) mark_buckets(segment, offsets, clumps, bits);
}

}  // namespace
}  // namespace orthoplex::ISA
