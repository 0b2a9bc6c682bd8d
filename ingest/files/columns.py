"""Works out which columns hold the id and the vector. The rest are metadata."""

import re
from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import Any

from . import cells
from .records import paths
from .records.layouts import Layout, layout_of
from .records.named_vectors import NamedVectors, find_named
from .records.names import (
    FOREIGN_KEY,
    ID_NAMES,
    VECTOR_NAMES,
    WORD_NAMES,
    column_named,
    folded,
    is_among,
    is_vector_name,
    mostly,
    only,
)
from .records.paths import FieldPath
from .records.vector_search import Columns, choose_vector, find_vector
from .table import Fields, FileError, Note, Overrides, Table, quoted_names

_PANDAS_INDEX = re.compile(r"|Unnamed: \d+(?:\.\d+)?|__index_level_\d+__")
_MOST_NAMED_ELEMENTS = 64  # of a list, which a flag's path may pick from


@dataclass(frozen=True)
class ColumnRoles:
    """Which of a file's columns hold the id, the vector and the metadata. `str` describes it."""

    id: str | None  # None: the rows are numbered
    vector: str | tuple[str, ...]  # of the unnamed one: a column, one a dimension, or none
    metadata: list[str]  # those seen in the sample
    dropped: list[str]
    nested: dict[str, FieldPath] = field(default_factory=dict)  # those of them inside others
    layout: Layout = field(default_factory=Layout)
    named: NamedVectors = field(default_factory=NamedVectors)

    def __str__(self) -> str:
        vector = self.vector
        parts = [f"{self.layout.system}'s records"] if self.layout.system else []
        parts.append(f"ids from {self.id!r}" if self.id is not None else "ids from row numbers")
        if isinstance(vector, str):
            parts.append(f"vectors from {vector!r}")
        elif vector:
            parts.append(f"vectors from {vector[0]!r} to {vector[-1]!r}")
        if named := str(self.named) or ("no vectors" if vector == () else ""):
            parts.append(named)
        kept = quoted_names(self.metadata)
        parts.append(f"metadata from {kept}" if kept else "no metadata")
        if self.dropped:
            parts.append(f"left out {quoted_names(self.dropped)}")
        return "; ".join(parts)


def find_roles(sample: list[Fields], table: Table, overrides: Overrides, note: Note) -> ColumnRoles:
    """Gives each column a role from its name and its values in the sample, or raises FileError."""
    fields = _SampledFields(sample, table, layout_of(sample))
    is_declared = "vectors" in (table.description or ())
    named = find_named(sample, overrides, is_declared, fields.vector_path)
    if named.holders:  # a vector that is skipped is not taken with the others
        skips = [name for wanted in overrides.skip_columns for name in fields.matching(wanted)]
        named = replace(named, skipped=tuple(fields.paths.get(name, (name,)) for name in skips))
    if named.columns or named.holders:
        fields = _SampledFields([named.split(row)[1] for row in sample], table, fields.layout)
    columns, layout = fields.top, fields.layout
    skipped = [name for wanted in overrides.skip_columns for name in fields.matching(wanted)]
    skipped += [name for name in layout.bookkeeping.split() if name in columns]
    if layout.system:  # of its places for a vector, those that are not in use
        skipped += [name for name in columns if is_vector_name(name) and not columns[name]]
    indexes = [name for name in columns if _is_index(name, columns[name]) and name not in skipped]
    free = {name: columns[name] for name in columns if name not in skipped + indexes}
    inner = fields.inside(but=overrides.skip_columns)

    id_column = None
    if overrides.id_column is not None:
        id_column = fields.named(overrides.id_column, "--id-column")
    elif not overrides.row_numbers:
        stated = [name for name in (table.id_column, layout.id) if name in free or name in inner]
        labels = [name for name in indexes if not all(map(_is_whole, columns[name]))]
        id_column = stated[0] if stated else _find_id(free, len(sample))
        if id_column is None and labels:
            id_column = labels[0]
    free = {name: values for name, values in free.items() if name != id_column}

    if table.vector_column in columns and overrides.no_vectors:
        raise FileError(f"it has vectors, in {table.vector_column!r}. Leave out --no-vectors")
    if table.vector_column is not None and (table.vector_column in columns or not named.optional):
        vector: str | tuple[str, ...] = table.vector_column
    elif overrides.vector_column is not None:
        vector = _named_vector(overrides.vector_column, fields)
    elif named.optional:
        vector = _usual_vector(free) if overrides.named_vectors else ()
    else:
        own = {name: free[name] for name in free if name not in table.joined}
        vector = find_vector(own | inner, inner, note)
    if id_column is None and not overrides.row_numbers and vector in inner:
        id_column = _find_nested_id(inner, fields.paths, fields.paths[str(vector)], len(sample))

    counts = list(map(str, columns.get("", ()))) == list(map(str, range(len(sample))))
    if id_column is None and not overrides.row_numbers and "" in indexes and not counts:
        note("the unnamed index does not count from 0. If it holds ids, give --id-column ''")
    # A column of --metadata may first appear after the sample.
    late = [n for n in table.joined if n not in columns and not is_among(n, overrides.skip_columns)]
    used = {id_column, *([vector] if isinstance(vector, str) else vector)}
    # Of a column that holds only the id or the vector, nothing is left.
    left = {fields.paths[name][0] for name in inner if name not in used}
    emptied = {path[0] for name, path in fields.paths.items() if name in used} - left
    taken = used | emptied
    return ColumnRoles(
        id_column,
        vector,
        metadata=[name for name in free if name not in taken] + late,
        dropped=[name for name in dict.fromkeys(skipped + indexes) if name not in used],
        nested={k: path for k, path in fields.paths.items() if k in used or k in skipped},
        layout=layout,
        named=named,
    )


class _SampledFields:
    """The values of each column of a sample, and of each field inside one, but the blank ones."""

    def __init__(self, sample: list[Fields], table: Table, layout: Layout) -> None:
        self._sample = sample
        self._table = table
        self.layout = layout
        self.top: Columns = defaultdict(list)
        self.paths: dict[str, FieldPath] = {}
        self._nested: Columns = defaultdict(list)
        if table.narrow:  # its rows are alike, and may be very wide
            columns = zip(sample[0], *map(dict.values, sample), strict=True)
            self.top = {name: list(filter(None, values)) for name, *values in columns}
            return
        spellings: dict[str, str] = {}
        for fields in sample:
            for key, value in fields.items():
                first = spellings.setdefault(key.strip().casefold(), key)
                name = key if first in fields else first  # rows of JSON may each spell it their way
                self.top[name] += [] if _is_blank(value) else [value]
        for fields in sample:
            for path, value in paths.leaves(fields):
                if len(path) > 1 and (name := paths.dotted(path)) not in self.top:
                    self.paths[name] = path
                    self._nested[name] += [] if _is_blank(value) else [value]

    def inside(self, but: tuple[str, ...]) -> Columns:
        """The nested fields of the file's own columns, less those at or under a name in `but`."""
        skipped = [name for wanted in but for name in self.matching(wanted)]
        starts = tuple(f"{name}." for name in (*skipped, *self._table.joined))
        return {k: v for k, v in self._nested.items() if not f"{k}.".startswith(starts)}

    def values(self, name: str) -> list[Any]:
        """Those of a column, or of a field that `named` gave."""
        if name in self.top:
            return self.top[name]
        return [paths.value_at(fields, self.paths[name]) for fields in self._sample]

    def matching(self, wanted: str) -> list[str]:
        """What a flag names: a column, or a path, from which the wrappers may be left out."""
        if columns := [name for name in self.top if is_among(name, [wanted])]:
            return columns
        written = paths.normalised(wanted)
        for step in self._table.records_path:  # a path may start at the top of the document
            written = written.removeprefix(f"{step}.")
        if columns := [name for name in self.top if is_among(name, [written])]:
            return columns
        known = {
            paths.dotted(path[:depth]): path[:depth]
            for fields in self._sample
            for path, _ in paths.leaves(fields, _MOST_NAMED_ELEMENTS)
            for depth in range(2, len(path) + 1)
        }
        wrappers = (*self.layout.wrappers.split(), "vector", "vectors", "_additional")
        for spellings in ([written], [f"{wrapper}.{written}" for wrapper in wrappers]):
            if found := [name for name in known if is_among(name, spellings)]:
                self.paths |= {name: known[name] for name in found}
                return found
        return []

    def named(self, wanted: str, flag: str) -> str:
        """The one column or field that a flag names. Raises FileError."""
        found = self.matching(wanted)
        return found[0] if len(found) == 1 else column_named(wanted, [*self.top, *self.paths], flag)

    def vector_path(self, wanted: str) -> FieldPath:
        """Where the column of a --named-vector is. Raises FileError."""
        name = self.named(wanted, "--named-vector")
        return self.paths.get(name, (name,))


def _usual_vector(columns: Columns) -> str | tuple[()]:
    """Beside named vectors, only a column with a name such as "embedding" is the unnamed one."""
    usual = [name for name in columns if folded(name) in VECTOR_NAMES[0] | VECTOR_NAMES[1]]
    found = [name for name in usual if mostly(cells.is_vector, columns[name])]
    return choose_vector(found) if found else ()


def _is_blank(value: Any) -> bool:
    return value is None or (isinstance(value, str) and not value.strip())


def _is_whole(value: Any) -> bool:
    return re.fullmatch(r"0|[1-9]\d*", str(value)) is not None


def _is_index(name: str, values: list[Any]) -> bool:
    """Whether pandas added this column on saving."""
    if name in ("index", "level_0"):
        return list(map(str, values)) == list(map(str, range(len(values))))
    return _PANDAS_INDEX.fullmatch(name) is not None


def _is_distinct(values: list[Any], rows: int) -> bool:
    return len(set(map(str, values))) == rows and isinstance(values[0], str | int | bytes)


def _find_id(columns: Columns, rows: int) -> str | None:
    if certain := [name for name in columns if folded(name) in ID_NAMES[0]]:
        return only([name for name in certain if name.casefold() == "id"] or certain, "id")

    # Any other name is trusted only if no value repeats: 'doc_id' may stand on each chunk of a doc.
    likely = [name for name in columns if folded(name) in ID_NAMES[1]]
    keys = [name for name in columns if FOREIGN_KEY.fullmatch(name.strip())]
    words = [name for name in columns if folded(name) in WORD_NAMES]
    for names in (likely, keys, words):
        if unique := [name for name in names if _is_distinct(columns[name], rows)]:
            return only(unique, "id")
    return None


def _find_nested_id(
    inner: Columns, places: dict[str, FieldPath], vector: FieldPath, rows: int
) -> str | None:
    """An id beside a nested vector, or failing that, anywhere. One that repeats is another's."""
    unique = [name for name, values in inner.items() if _is_distinct(values, rows)]
    beside = [name for name in unique if places[name][:-1] == vector[: len(places[name]) - 1]]
    for names in (beside, unique):
        for usual in ID_NAMES:
            if found := [name for name in names if folded(str(places[name][-1])) in usual]:
                return only(found, "id")
    return None


def _named_vector(wanted: str, fields: _SampledFields) -> str | tuple[str, ...]:
    """The columns of --vector-column: NAME, or A,B,C, or FIRST:LAST."""
    flag = "--vector-column"
    if not re.search("[,:]", wanted) or fields.matching(wanted):
        name = fields.named(wanted, flag)
        return (name,) if mostly(cells.is_number, fields.values(name)) else name
    if "," in wanted:
        return tuple(fields.named(part, flag) for part in wanted.split(","))
    ends = [fields.named(end, flag) for end in wanted.split(":", 1)]
    names = [*fields.top, *fields.paths]
    first, last = sorted(map(names.index, ends))
    return tuple(names[first : last + 1])
