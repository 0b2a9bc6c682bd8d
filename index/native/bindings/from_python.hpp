// Reads the index's Python objects into the kernels' structs. Python owns every array; the length
// of each is checked here, and the values that index memory are checked where a snapshot is read.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include <string>

#include "search/search.hpp"

namespace orthoplex::ISA {

namespace nb = nanobind;

template <class T>
using Array = nb::ndarray<T, nb::c_contig, nb::device::cpu>;

template <class T>
T* values_of(const Array<T>& array, size_t least, const char* name) {
    if (array.size() < least) throw nb::value_error((std::string(name) + " is too short").c_str());
    return array.data();
}

template <class Word>
auto sketches_in(const Array<Word>& words, size_t least) {
    using Result = std::conditional_t<std::is_const_v<Word>, const Sketch, Sketch>;
    return reinterpret_cast<Result*>(values_of(words, least * LINE / 8, "sketches"));
}

// The attributes of one object, which must outlive what is read from it.
struct Fields {
    nb::object object;

    Fields operator[](const char* name) const { return {object.attr(name)}; }

    template <class T = size_t>
    T number(const char* name) const {
        return nb::cast<T>(object.attr(name));
    }

    template <class T>
    Array<const T> whole(const char* name) const {
        return nb::cast<Array<const T>>(object.attr(name), false);
    }

    template <class T>
    const T* array(const char* name, size_t least) const {
        return values_of(whole<T>(name), least, name);
    }

    template <class T>
    const T* optional(const char* name, size_t least) const {
        return object.attr(name).is_none() ? nullptr : array<T>(name, least);
    }

    RowList rows(const char* name) const {
        const auto list = whole<Row>(name);
        return {list.data(), list.size()};
    }
};

inline Space read_space(const Fields& from) {
    const size_t dim = from.number("dim"), padded = from.number("padded");
    return {Metric(from.number("metric_code")),
            dim,
            padded,
            from.array<double>("centre", dim),
            from.number<double>("unit"),
            from.array<float>("signs", ROTATION_ROUNDS * padded)};
}

inline Projection read_projection(const Fields& from, size_t inputs) {
    const auto kind = Projection::Kind(from.number("kind_code"));
    const size_t dim = from.number("dim"), blocks = from.number("blocks"),
                 spread = from.number("spread");
    return {kind,
            dim,
            from.optional<float>("weights", inputs * (blocks ? blocks : dim)),
            from.optional<int32_t>("targets", inputs * blocks),
            blocks,
            spread,
            from.optional<float>("spread_signs", ROTATION_ROUNDS * spread)};
}

inline Hasher read_hasher(const Fields& from, const Space& space) {
    Hasher hasher{};
    hasher.projection = read_projection(from["projection"], space.dim);
    hasher.tables = from.number("tables"), hasher.hashes = from.number("hashes");
    hasher.polytope_dim = from.number("polytope_dim"),
    hasher.directory_bits = from.number("directory_bits");
    const size_t inputs = hasher.projection.outputs(), count = hasher.tables * hasher.hashes;
    if (const auto* signs = from.optional<uint32_t>("signs", hasher.groups() * inputs))
        hasher.folder.emplace(signs, hasher.groups(), inputs, hasher.polytope_dim);
    hasher.shifts = from.optional<float>("shifts", count);
    const size_t outputs = hasher.stable() ? count : hasher.groups() * hasher.polytope_dim * GROUP;
    hasher.matrix = from.optional<float>("matrix", inputs * outputs);
    hasher.width = from.number<float>("width");
    hasher.multipliers = from.array<uint32_t>("multipliers", hasher.hashes);
    return hasher;
}

inline std::vector<Segment> read_segments(nb::handle segments, size_t tables, size_t buckets) {
    std::vector<Segment> all;
    for (nb::handle segment : segments) {
        const Fields from{nb::borrow(segment)};
        all.push_back({from.array<uint32_t>("offsets", tables * (buckets + 1)),
                       from.array<Row>("rows", tables * from.number("count") + ROWS_PAD)});
    }
    return all;
}

inline Points read_points(const Fields& from, const Fields& space_from) {
    const Space space = read_space(space_from);
    const size_t rows = from.number("rows");
    return {space, rows, from.array<float>("vectors", rows * space.dim),
            sketches_in(from.whole<uint64_t>("sketches"), rows),
            from.array<int8_t>("codes", rows * code_bytes(space.dim))};
}

inline View read_view(const Fields& points, const Fields& layout, const Fields& tables) {
    View view{};
    view.points = read_points(points, layout["space"]);
    view.hasher = read_hasher(layout["hasher"], view.points.space);
    const Fields ladder = layout["ladder"];
    view.ladder = {ladder.array<float>("thresholds", LEVELS), ladder.array<float>("probes", LEVELS),
                   ladder.array<float>("chances", (SEPARATIONS + 1) * LEVELS)};
    view.segments =
        read_segments(tables["segments"].object, view.hasher.tables, view.hasher.buckets());
    view.sealed = tables.number("sealed"), view.crowding = tables.number<float>("crowding");
    view.extremes = tables.rows("extremes"), view.outliers = points.rows("outliers");
    view.shortest = tables.number<float>("shortest"),
    view.longest = tables.number<float>("longest");
    return view;
}

}  // namespace orthoplex::ISA
