"""A view as plain arrays, and back. Whoever stores them adds a checksum.

Reading checks every value that a kernel uses as an address, so that even arrays which pass a
checksum cannot make it read out of bounds. The hash functions are not stored but drawn again from
the seed; a fingerprint tells whether this build draws the same ones.
"""

import json
import math
import zlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .links.graph import Graph
from .lsh.cell_counts import CELL_BITS, TABLES, CellCounts
from .lsh.layout import Layout
from .lsh.settings import Settings, check_integer
from .lsh.tables import ROWS_PAD, Segment, Tables, joined_buckets
from .memory import LINE, with_room
from .results import Selection
from .vectors.checks import checked_dtype
from .vectors.store import VectorStore
from .view import View

FORMAT = 1  # raise it when a sketch, a code or a table is laid out differently

Arrays = Mapping[str, NDArray[Any]]


def _fingerprint(layout: Layout) -> int:
    fields = ", ".join(f"{name}={value!r}" for name, value in vars(layout.resolved).items())
    total = zlib.crc32(f"({FORMAT}, Shape({fields}))".encode())  # this text is part of the format
    for part in (layout.space, layout.hasher, layout.hasher.projector):
        for value in vars(part).values():
            if isinstance(value, np.ndarray):
                total = zlib.crc32(value.data, total)
    return total


def to_arrays(view: View) -> dict[str, NDArray[Any]]:
    """The named arrays that `from_arrays` takes. Most of them share the view's memory."""
    layout, store, tables = view.layout, view.store, view.tables
    header = {
        "fingerprint": _fingerprint(layout),
        "metric": view.metric,
        "asked": view.asked.as_dict(),
        "unit": layout.space.unit,
        "width": layout.width,
        "fitted_to": layout.fitted_to,
        "built_rows": view.built_rows,
        "rows": view.rows,
        "segments": [segment.count for segment in tables.segments],
    }
    if view.links:
        graph = view.links.graph
        header["links"] = {
            "rows": graph.rows,
            "correlations": graph.correlations,
            "worn": graph.worn,
        }
    arrays: dict[str, NDArray[Any]] = {
        "vectors": store.vectors[: view.rows],  # first, so that in a file they are aligned
        "codes": store.codes[: view.rows],
        "header": np.frombuffer(json.dumps(header).encode(), np.uint8),
        "centre": layout.space.centre,
        "sketches": store.sketches[: view.rows],
        "outliers": store.outliers,
        "alive": view.alive.bits,
        "tail": joined_buckets(tables.tail, layout.resolved.tables),
        "drift_built": view.cells.built,
        "drift_recent": np.ascontiguousarray(view.cells.recent),
    }
    for number, segment in enumerate(tables.segments):
        arrays |= {f"offsets_{number}": segment.offsets, f"rows_{number}": segment.rows}
    if view.links:
        arrays |= {"links": graph.links, "clumped": graph.clumped}
    if len(store.zero_rows):
        arrays["zero_rows"] = store.zero_rows
    return arrays


def from_arrays(arrays: Arrays) -> View:
    """The view that `to_arrays` was given.

    Raises ValueError for arrays that are damaged or come from another build. Arrays that are
    writable and start on a cache line, as `memory.zeros` gives them, are taken over. Others are
    copied.
    """
    try:
        return _read(arrays, json.loads(arrays["header"].tobytes()))
    except (KeyError, TypeError, IndexError, OverflowError, RecursionError) as error:
        raise ValueError(f"the snapshot is damaged: {error!r}") from error


def _require(holds: object, what: str) -> None:
    if not holds:
        raise ValueError(f"the snapshot is damaged: {what}")


def _array(
    arrays: Arrays, name: str, dtype: Any, shape: tuple[int, ...], below: int | None = None
) -> NDArray[Any]:
    array = arrays[name]
    _require(array.dtype == dtype and array.shape == shape, f"{name} has the wrong shape or type")
    _require(below is None or not array.size or array.max() < below, f"{name} is out of range")
    if array.flags.writeable and array.flags.c_contiguous and array.ctypes.data % LINE == 0:
        return array
    copy = with_room(np.empty((0, *shape[1:]), dtype), 0, len(array))[: len(array)]
    copy[...] = array
    return copy


def _read_layout(arrays: Arrays, header: dict[str, Any], asked: Settings) -> Layout:
    dim, metric, unit = len(arrays["centre"]), header["metric"], float(header["unit"])
    fitted_to = check_integer("fitted_to", header["fitted_to"], 0, header["rows"])
    asked.check(dim, metric, fitted_to, checked_dtype(arrays["vectors"].dtype))
    centre = _array(arrays, "centre", np.float64, (dim,))
    _require(np.isfinite(centre).all() and 1e-300 < unit < math.inf, "the centre is not finite")
    width = Settings.of(width=header["width"]).width
    layout = Layout.draw(asked.resolve(dim, metric, fitted_to), centre, unit, width, fitted_to)
    if "links" in header:
        layout = layout.thinned(asked.tables_beside_links(layout.resolved))
    _require((width is None) == (layout.hasher.shifts is None), "the width is misplaced")
    if _fingerprint(layout) != header["fingerprint"]:
        raise ValueError("the snapshot's hash functions are not those of this build")
    return layout


def _read_tables(arrays: Arrays, counts: list[int], store: VectorStore, layout: Layout) -> Tables:
    tables, buckets = layout.resolved.tables, 1 << layout.resolved.directory_bits
    segments, sealed = [], 0
    for number, count in enumerate(counts):
        sealed += check_integer("a segment's size", count, 1, store.rows - sealed)
        size = tables * count
        offsets = _array(arrays, f"offsets_{number}", np.uint32, (tables, buckets + 1), size + 1)
        flat = offsets.ravel()
        _require((flat[1:] >= flat[:-1]).all(), "offsets fall")
        rows = _array(arrays, f"rows_{number}", np.uint32, (size + ROWS_PAD,))
        _require(rows[:size].max() < sealed, "a bucket holds a row that is not there")
        segments.append(Segment(count, offsets, rows))
    size = tables * (store.rows - sealed)
    tail = _array(arrays, "tail", np.uint32, (size + ROWS_PAD,), buckets)
    return Tables.of(tuple(segments), (tail,), store)


def _read_graph(arrays: Arrays, facts: dict[str, Any], view: View) -> Graph:
    rows = check_integer("the linked rows", facts["rows"], 1, view.tables.sealed)
    degree = check_integer("links", view.settings.links, 1, 2**31)
    near, beyond = map(float, facts["correlations"])
    _require(0 < near < 1 and 0 < beyond < 1, "a correlation is out of range")
    return Graph(
        _array(arrays, "links", np.uint32, (rows, degree), rows),
        _array(arrays, "clumped", np.uint64, (-(-rows // 64),)),
        (near, beyond),
        bool(facts["worn"]),
    )


def _read(arrays: Arrays, header: dict[str, Any]) -> View:
    asked, rows = Settings.of(**header["asked"]), len(arrays["vectors"])
    _require(header["rows"] == rows, "rows are missing")
    layout = _read_layout(arrays, header, asked)
    store = VectorStore.unencoded(
        _array(arrays, "vectors", arrays["vectors"].dtype.name, (rows, layout.resolved.dim))
    )
    store = replace(
        store,
        rows=rows,
        codes=_array(arrays, "codes", np.int8, (rows, store.codes.shape[1])),
        sketches=_array(arrays, "sketches", np.uint64, (rows, store.sketches.shape[1])),
        outliers=_array(arrays, "outliers", np.uint32, (len(arrays["outliers"]),), rows),
    )
    if "zero_rows" in arrays:
        shape = (len(arrays["zero_rows"]),)
        store = replace(store, zero_rows=_array(arrays, "zero_rows", np.uint32, shape, rows))
    bits = _array(arrays, "alive", np.uint64, (-(-rows // 64),))
    alive = Selection.of(Selection(bits, 0).mask(rows))  # clears any bit past the last row
    watched, cells = min(TABLES, layout.resolved.tables), 1 << CELL_BITS
    counts = CellCounts(
        _array(arrays, "drift_built", np.int64, (watched, cells)),
        _array(arrays, "drift_recent", np.uint8, (watched, arrays["drift_recent"].shape[1]), cells),
    )
    _require(counts.built.min() >= 0, "a count is negative")
    tables = _read_tables(arrays, header["segments"], store, layout)
    built_rows = check_integer("built_rows", header["built_rows"], 0, rows)
    view = View(asked, layout, store, tables, alive, counts, built_rows)
    return (
        view.with_links(_read_graph(arrays, header["links"], view)) if "links" in header else view
    )
