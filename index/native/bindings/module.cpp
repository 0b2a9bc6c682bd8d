// The kernels as Python sees them; kernels.py states their types. A long call releases the GIL.
//
// Each folder includes only those before it:
//   simd/      vector types, sets of rows, sums, exact distances and the Hadamard transform
//   quantize/  a vector's residual, int8 code and sketch, and the estimates that they give
//   lsh/       hashing, the tables, the buckets to probe, and when to stop
//   links/     neighbour links: how they are chosen and read, and how thorough an audit must be
//   search/    one query, from its candidates to its best k
//   sparse/    posting lists, for sparse vectors and BM25
//   bindings/  Python's objects and arrays, in and out
#include <nanobind/stl/vector.h>

#if defined(__aarch64__) && defined(__linux__)
#include <sys/auxv.h>
#endif

#include "bindings/encoder.hpp"
#include "bindings/linker.hpp"
#include "bindings/searcher.hpp"
#include "bindings/selections.hpp"
#include "bindings/texts.hpp"

namespace orthoplex::ISA {
namespace {

// Sorts one table of a new segment by bucket. See fill_table().
void fill(Array<Row> rows, Array<uint32_t> offsets, size_t table, size_t count, Row first_row) {
    Row* all = values_of(rows, (table + 1) * count, "rows");
    nb::gil_scoped_release unlocked;
    fill_table(all, table * count, count, first_row, offsets.data(), offsets.size() - 1);
}

// Joins segments into one. See merge_tables().
void merge(nb::list parts, size_t tables, Array<uint32_t> offsets, Array<Row> rows) {
    const size_t buckets = offsets.size() / tables - 1;
    const std::vector<Segment> segments = read_segments(parts, tables, buckets);
    size_t count = 0;
    for (nb::handle part : parts) count += Attributes{nb::borrow(part)}.number("count");
    Row* to = values_of(rows, tables * count + ROWS_PAD, "rows");
    nb::gil_scoped_release unlocked;
    merge_tables(segments, tables, buckets, offsets.data(), to);
}

// The first vector that holds NaN or infinity, or is zero where that is refused; else -1.
int64_t first_invalid(AnyVectors vectors, bool refuse_zero) {
    const size_t dim = vectors.shape(1);
    const StoredRows stored = stored_rows(vectors, dim);
    const auto find = [&]() -> int64_t {
        Buffer<float> scratch;
        for (size_t i = 0; i < vectors.shape(0); ++i) {
            const float largest = largest_magnitude(stored.floats(i, scratch), dim);
            if (!std::isfinite(largest) || (refuse_zero && largest == 0)) return i;
        }
        return -1;
    };
    if (vectors.shape(0) < 256) return find();  // too short to be worth waiting for the GIL again
    nb::gil_scoped_release unlocked;
    return find();
}

// The builds that this CPU can run, narrowest first.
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
        __builtin_cpu_supports("avx512vpopcntdq") && __builtin_cpu_supports("avx512vnni"))
        sets.append("avx512");
#elif defined(__aarch64__)
    sets.append("neon");
#if defined(__ARM_FEATURE_DOTPROD)  // the compiler may assume it, as on every Mac
    sets.append("dotprod");
#elif defined(__linux__)
    if (getauxval(AT_HWCAP) & HWCAP_ASIMDDP) sets.append("dotprod");
#endif
#endif
    return sets;
}

}  // namespace

namespace sparse {
void define(nb::module_& module);  // in sparse.cpp
}

void define(nb::module_& module) {
    nb::set_leak_warnings(false);  // a program may well exit with a database open
    sparse::define(module);
    nb::class_<Encoder>(module, "Encoder")
        .def(nb::init<nb::object, nb::object>())
        .def("encode", &Encoder::encode)
        .def("cells", &Encoder::cells)
        .def("project", &Encoder::project)
        .def("probes", &Encoder::probes)
        .def("estimates", &Encoder::estimates);
    nb::class_<Searcher>(module, "Searcher")
        .def(nb::init<nb::object, nb::object, nb::object, nb::object>(), nb::arg(), nb::arg(),
             nb::arg(), nb::arg().none())
        .def("search", &Searcher::search, nb::arg(), nb::arg(), nb::arg(), nb::arg(), nb::arg(),
             nb::arg(), nb::arg(), nb::arg().none())
        .def("bound", &Searcher::bound);
    nb::class_<Linker>(module, "Linker")
        .def(nb::init<nb::object, nb::object, nb::object>())
        .def("find", &Linker::find)
        .def("choose", &Linker::choose)
        .def("chords", &Linker::chords);
    nb::class_<Texts>(module, "Texts")
        .def(nb::init<Array<const uint64_t>, Array<const uint8_t>, nb::object>())
        .def("take", &Texts::take)
        .def("decoded", &Texts::decoded)
        .def("json_array", &Texts::json_array)
        .def("least", &Texts::least)
        .def("containing", &Texts::containing)
        .def("last_rows", &Texts::last_rows);
    module.def("mark_ends", mark_ends).def("bound_max_sim", bound_max_sim);
    module.def("pack_mask", pack_mask, nb::arg(), nb::arg().none(), nb::arg());
    module.def("test_bits", test_bits).def("list_bits", list_bits).def("count_keys", count_keys);
    module.def("list_sources", sources_of).def("mark", mark);
    module.def("fill", fill).def("merge", merge).def("first_invalid", first_invalid);
    module.def("instruction_sets", instruction_sets);
}

}  // namespace orthoplex::ISA

#define DEFINE_MODULE(name) \
    NB_MODULE(name, module) { orthoplex::ISA::define(module); }
DEFINE_MODULE(MODULE)
