// Reads the index's Python objects into the kernels' structs, attribute by attribute. Renaming an
// attribute in Python means renaming it here.
#pragma once

#include "bindings/arrays.hpp"

namespace orthoplex::ISA {

inline Space read_space(const Attributes& from) {
    const size_t dim = from.number("dim"), padded = from.number("padded");
    return {Metric(from.number("metric_code")),
            dim,
            padded,
            from.array<double>("centre", dim),
            from.number<double>("unit"),
            from.array<float>("signs", ROTATION_ROUNDS * padded)};
}

inline Projector read_projector(const Attributes& from, size_t inputs) {
    const auto kind = Projector::Kind(from.number("kind_code"));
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

inline Hasher read_hasher(const Attributes& from, const Space& space) {
    Hasher hasher{};
    hasher.projector = read_projector(from["projector"], space.dim);
    hasher.tables = from.number("tables"), hasher.hashes = from.number("hashes");
    hasher.polytope_dim = from.number("polytope_dim"),
    hasher.directory_bits = from.number("directory_bits");
    const size_t inputs = hasher.projector.outputs(), count = hasher.tables * hasher.hashes;
    if (const auto* signs = from.optional<uint32_t>("signs", hasher.groups() * inputs))
        hasher.lift.emplace(signs, hasher.groups(), inputs, hasher.polytope_dim);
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
        const Attributes from{nb::borrow(segment)};
        all.push_back({from.array<uint32_t>("offsets", tables * (buckets + 1)),
                       from.array<Row>("rows", tables * from.number("count") + ROWS_PAD)});
    }
    return all;
}

inline VectorStore read_store(const Attributes& from, const Space& space) {
    const auto vectors = nb::cast<AnyVectors>(from["vectors"].object, false);
    VectorStore store{};
    store.space = space, store.rows = from.number("rows");
    if (vectors.shape(0) < store.rows) throw nb::value_error("vectors is too short");
    store.vectors = stored_rows(vectors, space.dim);
    store.sketches = sketches_in(from.whole<uint64_t>("sketches"), store.rows);
    store.set_codes(from.array<int8_t>("codes", store.rows * code_bytes(store.vectors)));
    return store;
}

inline View read_view(const Attributes& store, const Attributes& layout, const Attributes& tables) {
    View view{};
    view.store = read_store(store, read_space(layout["space"]));
    view.hasher = read_hasher(layout["hasher"], view.store.space);
    const Attributes schedule = layout["schedule"];
    view.schedule = {schedule.array<float>("thresholds", DEPTHS),
                     schedule.array<float>("probes", DEPTHS),
                     schedule.array<float>("chances", (SEPARATIONS + 1) * DEPTHS)};
    view.segments =
        read_segments(tables["segments"].object, view.hasher.tables, view.hasher.buckets());
    view.sealed = tables.number("sealed"), view.crowding = tables.number<float>("crowding");
    view.extremes = tables.rows("extremes"), view.outliers = store.rows("outliers");
    view.shortest = tables.number<float>("shortest"),
    view.longest = tables.number<float>("longest");
    return view;
}

inline Graph read_graph(const Array<const Row>& links, size_t stored) {
    if (links.ndim() != 2 || links.shape(0) > stored)
        throw nb::value_error("the links have the wrong shape");
    return {links.data(), links.shape(0), links.shape(1)};
}

inline Clumps read_clumps(const Attributes& graph) {
    const size_t linked = graph.number("rows");
    return {graph.array<uint64_t>("clumped", (linked + 63) / 64), linked};
}

// Adds a Links of links/graph.py to the view.
inline void read_links(const Attributes& links, View& view) {
    const Attributes graph = links["graph"], audit = graph["audit"];
    view.graph = read_graph(graph.whole<Row>("links"), view.store.rows);
    view.clumps = read_clumps(graph);
    const size_t offsets = view.hasher.tables * (view.hasher.buckets() + 1);
    view.marks = links.array<uint64_t>("marks", (offsets + 63) / 64);
    view.audit = {audit.array<float>("escapes", AUDIT_LEVELS),
                  audit.array<float>("losses", AUDIT_RANKS * AUDIT_LEVELS)};
}

}  // namespace orthoplex::ISA
