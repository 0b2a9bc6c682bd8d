// The kernels as Python sees them; kernels.py states their types. Each call releases the GIL.
#include <nanobind/stl/vector.h>

#include <memory>
#include <numeric>

#include "bindings/from_python.hpp"

namespace orthoplex::ISA {
namespace {

using Vectors = nb::ndarray<const float, nb::ndim<2>, nb::c_contig, nb::device::cpu>;

const float* rows_of(const Vectors& vectors, size_t dim) {
    if (vectors.shape(1) != dim) throw nb::value_error("the vectors have the wrong dimension");
    return vectors.data();
}

// Turns vectors into sketches, codes and buckets.
class Encoder {
   public:
    Encoder(nb::object space, nb::object hasher)
        : owners_(nb::make_tuple(space, hasher)),
          space_(read_space({space})),
          hasher_(read_hasher({hasher}, space_)) {}

    // Writes the bucket of vector i in table t to buckets[t * stride + i]. Returns the outliers.
    std::vector<Row> encode(Vectors vectors, Array<uint64_t> sketches, Array<int8_t> codes,
                            Array<uint32_t> buckets, size_t stride) const {
        const size_t count = vectors.shape(0), bytes = code_bytes(space_.dim);
        Sketch* sketch = sketches_in(sketches, count);
        int8_t* code = values_of(codes, count * bytes, "codes");
        uint32_t* bucket = values_of(buckets, (hasher_.tables - 1) * stride + count, "buckets");
        std::vector<Row> outliers;
        each(vectors, [&](size_t i, const Residual& residual, const Hashed& hashed) {
            if (residual.outlier) outliers.push_back(i);
            write_sketch(residual, sketch[i]);
            write_code(space_.metric, residual.values.data(), space_.dim, code + i * bytes);
            for (size_t t = 0; t < hasher_.tables; ++t)
                bucket[t * stride + i] = hasher_.bucket(hashed, t);
        });
        return outliers;
    }

    void cells(Vectors vectors, Array<int32_t> cells) const {
        const size_t hashes = hasher_.tables * hasher_.hashes;
        int32_t* to = values_of(cells, vectors.shape(0) * hashes, "cells");
        each(vectors, [&](size_t i, const Residual&, const Hashed& hashed) {
            std::copy_n(hashed.cells.data(), hashes, to + i * hashes);
        });
    }

    // The three below show single steps to the tests.

    std::vector<float> project(Vectors vector) const {
        std::vector<float> y;
        each(vector, [&](size_t, const Residual& residual, const Hashed&) {
            Buffer<float> scratch;
            const float* x = hasher_.projection.apply(space_, residual, scratch);
            y.insert(y.end(), x, x + hasher_.projection.outputs());
        });
        return y;
    }

    std::vector<uint32_t> probes(Vectors vector, float floor, float ceiling) const {
        Prober prober;
        each(vector, [&](size_t, const Residual&, const Hashed& hashed) {
            prober.reset(hasher_, hashed);
            prober.list(floor, ceiling, 1 << 20);
        });
        return {prober.probes(), prober.probes() + prober.count()};
    }

    // For each point: the product estimated from its sketch, then its coded gap and least gap.
    std::vector<float> estimates(Vectors query, Array<const uint64_t> sketches,
                                 Array<const int8_t> codes) const {
        const size_t count = sketches.size() / (LINE / 8), bytes = code_bytes(space_.dim);
        const int8_t* code = values_of(codes, count * bytes, "codes");
        Residual residual;
        space_.place_query(rows_of(query, space_.dim), residual);
        Counter counter;
        CodedQuery coded;
        counter.set(residual), coded.set(space_, residual);
        std::vector<Row> rows(count + SCREEN_PAD);
        std::iota(rows.begin(), rows.begin() + count, 0);
        std::vector<float> products(count), all;
        estimate_products(counter, sketches_in(sketches, count), rows.data(), count,
                          [&](size_t i, float along, float) { products[i] = along; });
        for (size_t row = 0; row < count; ++row) {
            const auto [gap, least] = coded.gap_to(code + row * bytes);
            all.insert(all.end(), {products[row], gap, least});
        }
        return all;
    }

   private:
    template <class Visit>
    void each(const Vectors& vectors, Visit visit) const {
        const float* vector = rows_of(vectors, space_.dim);
        nb::gil_scoped_release unlocked;
        Residual residual;
        Hashed hashed;
        for (size_t i = 0; i < vectors.shape(0); ++i, vector += space_.dim) {
            prefetch(vector + space_.dim, space_.dim * sizeof(float));
            space_.place_point(vector, residual);
            hasher_.hash(space_, residual, hashed);
            visit(i, residual, hashed);
        }
    }

    nb::object owners_;
    Space space_;
    Hasher hasher_;
};

// Hands each run of equal distances to `sort`, under the GIL.
void order_ties(std::vector<Hit>& hits, nb::handle sort) {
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

class Searcher {
   public:
    Searcher(nb::object points, nb::object layout, nb::object tables)
        : owners_(nb::make_tuple(points, layout, tables)),
          view_(read_view({points}, {layout}, {tables})) {}

    // Fills k rows and distances a query, and its plan, probes, candidates and expected recall.
    // Rows at equal distances go in the order that `sort` gives them, or by number if it is None.
    void search(Vectors queries, nb::tuple wanted, Array<const uint64_t> allowed,
                Array<const int64_t> left_out, Array<int64_t> rows, Array<double> distances,
                Array<double> stats, nb::handle sort) const {
        const auto number = [&](size_t i) { return nb::cast<double>(wanted[i]); };
        const size_t k = number(0), shards = number(5);
        const Goal goal{k,
                        number(1),
                        number(2),
                        number(3),
                        values_of(allowed, (view_.points.rows + 63) / 64, "allowed"),
                        size_t(number(6)),
                        number(4),
                        shards > 1 ? rank_weights(k, shards) : std::vector<float>()};
        const size_t count = queries.shape(0), dim = view_.points.space.dim;
        const float* query = rows_of(queries, dim);
        const int64_t* own = left_out.size() ? values_of(left_out, count, "left_out") : nullptr;
        int64_t* row = values_of(rows, count * goal.k, "rows");
        double* distance = values_of(distances, count * goal.k, "distances");
        double* stat = values_of(stats, count * 4, "stats");

        nb::gil_scoped_release unlocked;
        static thread_local const auto scratch = std::make_unique<Search>();
        Search& search = *scratch;
        for (size_t q = 0; q < count; ++q, query += dim) {
            prefetch(query + dim, dim * sizeof(float));
            const Outcome outcome = search.run(view_, goal, query, own ? own[q] : -1);
            std::vector<Hit>& hits = search.nearest.sorted();
            if (!sort.is_none()) order_ties(hits, sort);
            for (size_t i = 0; i < goal.k; ++i) {
                *row++ = i < hits.size() ? int64_t(hits[i].row) : -1;
                *distance++ = i < hits.size() ? hits[i].distance : INF;
            }

            *stat++ = double(outcome.plan), *stat++ = outcome.probes, *stat++ = outcome.candidates;
            *stat++ = outcome.expected_recall;
        }
    }

   private:
    nb::object owners_;
    View view_;
};

void fill(Array<Row> rows, Array<uint32_t> offsets, size_t table, size_t count, Row first_row) {
    Row* all = values_of(rows, (table + 1) * count, "rows");
    nb::gil_scoped_release unlocked;
    fill_table(all, table * count, count, first_row, offsets.data(), offsets.size() - 1);
}

void merge(nb::list parts, size_t tables, Array<uint32_t> offsets, Array<Row> rows) {
    const size_t buckets = offsets.size() / tables - 1;
    const std::vector<Segment> segments = read_segments(parts, tables, buckets);
    size_t count = 0;
    for (nb::handle part : parts) count += Fields{nb::borrow(part)}.number("count");
    Row* to = values_of(rows, tables * count + ROWS_PAD, "rows");
    nb::gil_scoped_release unlocked;
    merge_tables(segments, tables, buckets, offsets.data(), to);
}

// The first vector that holds NaN or infinity, or is zero where that is refused; else -1.
int64_t first_invalid(Vectors vectors, bool refuse_zero) {
    const size_t dim = vectors.shape(1);
    const auto find = [&]() -> int64_t {
        for (size_t i = 0; i < vectors.shape(0); ++i) {
            const float largest = largest_magnitude(vectors.data() + i * dim, dim);
            if (!std::isfinite(largest) || (refuse_zero && largest == 0)) return i;
        }
        return -1;
    };
    if (vectors.shape(0) < 256) return find();  // too short to be worth waiting for the GIL again
    nb::gil_scoped_release unlocked;
    return find();
}

nb::list instruction_sets() {
    nb::list sets;
    sets.append("portable");
#ifdef __x86_64__
    if (!(__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") &&
          __builtin_cpu_supports("bmi2")))
        return sets;
    sets.append("avx2");
    if (__builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512dq") &&
        __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512vbmi2") &&
        __builtin_cpu_supports("avx512vpopcntdq"))
        sets.append("avx512");
#endif
    return sets;
}

}  // namespace

void define(nb::module_& module) {
    nb::class_<Encoder>(module, "Encoder")
        .def(nb::init<nb::object, nb::object>())
        .def("encode", &Encoder::encode)
        .def("cells", &Encoder::cells)
        .def("project", &Encoder::project)
        .def("probes", &Encoder::probes)
        .def("estimates", &Encoder::estimates);
    nb::class_<Searcher>(module, "Searcher")
        .def(nb::init<nb::object, nb::object, nb::object>())
        .def("search", &Searcher::search, nb::arg(), nb::arg(), nb::arg(), nb::arg(), nb::arg(),
             nb::arg(), nb::arg(), nb::arg().none());
    module.def("fill", fill).def("merge", merge).def("first_invalid", first_invalid);
    module.def("instruction_sets", instruction_sets);
}

}  // namespace orthoplex::ISA

#define DEFINE_MODULE(name) \
    NB_MODULE(name, module) { orthoplex::ISA::define(module); }
DEFINE_MODULE(MODULE)
