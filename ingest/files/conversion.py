"""The step from records to points, which is the same for every format."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import repeat
from typing import Any, NamedTuple

from ...client.vectors import UNNAMED, Value
from ...client.wire import MAX_DEPTH, MAX_ID_BYTES, MAX_METADATA_BYTES, Vectors, dumps, nesting
from . import cells
from .columns import ColumnRoles
from .metadata import COMMON_WRAPPERS, flattened, unwrapped
from .records import packed, paths
from .records.names import is_among
from .records.vector_cells import is_lacking, value_of
from .table import DIMENSIONS, DamagedRow, Fields, Overrides, Row, RowError
from .text_formats.column_types import CellParser


@dataclass(slots=True)
class FilePoint:
    """A row that was read as a point. `place` says where in the file, as "line 7"."""

    place: str
    id: str  # the row's number, where the file has no ids
    vector: Vectors | None  # the unnamed one
    vectors: Mapping[str, Value]  # the named ones
    metadata: bytes  # JSON
    record: Fields  # the row as it was read


class Reject(NamedTuple):
    """A row that cannot be a point: where it is, what is wrong, and what it held."""

    place: str
    reason: str
    record: Any


@dataclass
class RowConverter:
    """Takes the id, the vector and the metadata out of one file's rows, a column at a time."""

    roles: ColumnRoles
    overrides: Overrides
    decimal: str | None
    parsers: Mapping[str, CellParser]  # of the columns that are text
    constants: Fields  # metadata of every row

    def __post_init__(self) -> None:
        roles, overrides = self.roles, self.overrides
        self._dtype = overrides.dtype or roles.layout.dtype
        vector = [roles.vector] if isinstance(roles.vector, str) else roles.vector
        self._taken = {roles.id, DIMENSIONS, *vector, *roles.dropped, *overrides.skip_columns}
        self._taken.update(roles.layout.bookkeeping.split())
        # Unless the user picked it, the first element of a list must be the only one.
        found = None if overrides.vector_column or not vector else roles.nested.get(vector[0])
        self._through_list = found if found and 0 in found else None

    def points(self, start: int, rows: list[Row]) -> list[FilePoint | Reject]:
        """Makes each row from the number `start` a point, or a reject that says why it is none."""
        places, records = zip(*rows, strict=True)
        try:
            if DamagedRow in map(type, records):
                raise RowError(getattr(records[0], "reason", ""))
            return self._points(start, places, records)
        except (RowError, UnicodeError) as error:  # JSON can spell half of a surrogate pair
            if len(rows) == 1:
                return [Reject(places[0], str(error), getattr(records[0], "text", records[0]))]
        half = len(rows) // 2
        return self.points(start, rows[:half]) + self.points(start + half, rows[half:])

    def _points(self, start: int, places: Any, records: Any) -> list[FilePoint | Reject]:
        named, name = self.roles.named, self.roles.id
        numbers = range(start, start + len(records))
        ids = map(str, numbers) if name is None else self._ids(records, name)
        if not (named.columns or named.holders or named.optional):
            vectors, metadata = self._unnamed(records), self._metadata(records)
            return list(map(FilePoint, places, ids, vectors, repeat({}), metadata, records))
        values, rests = zip(*map(self.vectors, records), strict=True)
        unnamed = [each.pop(UNNAMED, None) for each in values]
        if any(vector is not None and getattr(vector, "ndim", 0) != 1 for vector in unnamed):
            raise RowError("a vector with no name must be dense. Name it with --named-vector")
        return list(map(FilePoint, places, ids, unnamed, values, self._metadata(rests), records))

    def vectors(self, fields: Fields) -> tuple[dict[str, Value], Fields]:
        """All of a row's vectors by name, and the row less the named ones. Raises RowError."""
        named, column = self.roles.named, self.roles.vector
        values, rest = named.split(fields)
        for name, cell in values.items():
            try:
                values[name] = value_of(cell, self._dtype)
            except RowError as error:
                raise RowError(f"{name!r}: {error}" if name else str(error)) from None
        is_blank = isinstance(column, str) and is_lacking(self._field(rest, column))
        if column != () and not (is_blank and (named.optional or values)):
            (values[UNNAMED],) = self._unnamed([rest])
        return values, rest

    def check_packing(self, sample: list[Fields]) -> None:
        """Raises FileError if the vectors are bytes of no stated type that are not float32."""
        if isinstance(name := self.roles.vector, str) and self._dtype is None:
            found = map(cells.bytes_of, self._column(sample, name))
            packed.check_float32(name, list(filter(None, found)))

    def _unnamed(self, records: list[Fields]) -> list[Vectors]:
        names = self.roles.vector
        for fields in records if self._through_list else ():
            paths.check_single(fields, self._through_list or ())
        if isinstance(names, str):
            return cells.vectors_of(self._column(records, names), self._dtype)
        get = self._field if self.roles.nested else dict.get
        rows = (row.get(DIMENSIONS) or list(map(get, repeat(row), names)) for row in records)
        return [cells.numbers(row, self.decimal) for row in rows]

    def _column(self, records: list[Fields], name: str) -> list[Any]:
        return [row[name] if name in row else self._field(row, name) for row in records]

    def _field(self, fields: Fields, name: str) -> Any:
        """Rows of JSON may each spell a key their own way. The key is then set right."""
        if name not in fields:
            if path := self.roles.nested.get(name):
                return paths.value_at(fields, path)
            for other in [other for other in fields if is_among(other, [name])][:1]:
                fields[name] = fields.pop(other)
        return fields.get(name)

    def _ids(self, records: list[Fields], name: str) -> list[str]:
        ids = self._column(records, name)
        ids = ids if {*map(type, ids)} == {str} else list(map(cells.id_of, ids))
        sizes = list(map(len, map(str.encode, ids)))
        if not min(sizes) or (self.decimal and "\\N" in ids):
            raise RowError("the id is missing")
        if max(sizes) > MAX_ID_BYTES:
            raise RowError(f"the id has {max(sizes):,} bytes; the most is {MAX_ID_BYTES}")
        if self.decimal and (lost := next(filter(cells.ROUNDED_ID.fullmatch, ids), None)):
            raise RowError(
                f"the id {lost} has lost digits in a spreadsheet; save the column as text"
            )
        return ids

    def _metadata(self, records: Sequence[Fields]) -> list[bytes]:
        roles, rows, keys = self.roles, list(map(dict.copy, records)), set[Any]().union(*records)
        for name in keys & self._taken:
            for row in rows:
                row.pop(name, None)
        for path in roles.nested.values():
            rows = [paths.without(row, path) for row in rows]
        for name, parse in self.parsers.items():
            for row in rows:
                if (value := parse(row[name])) is None:
                    del row[name]
                else:
                    row[name] = value
        for name in roles.layout.wrappers.split():
            rows = [unwrapped(row, name, merge=True) for row in rows]
        if roles.layout.system == "Milvus":  # a hit repeats its key among the entity's fields
            rows = [paths.without(row, (roles.id or "",)) for row in rows]
        if roles.layout.wrappers or keys & COMMON_WRAPPERS:
            rows = list(map(flattened, rows))
        rows = [self.constants | row for row in rows] if self.constants else rows
        try:
            encoded = list(map(dumps, rows))
        except (TypeError, ValueError, RecursionError) as error:
            raise RowError(f"the metadata cannot be written as JSON: {error}") from None
        if (size := max(map(len, encoded))) > MAX_METADATA_BYTES:
            raise RowError(f"the metadata has {size:,} bytes; the most is 1 MiB")
        joined = b"".join(encoded)
        if joined.count(b"{") + joined.count(b"[") - len(rows) >= MAX_DEPTH:
            for row, text in zip(rows, encoded, strict=True):
                if text.count(b"{") + text.count(b"[") > MAX_DEPTH < nesting(row):
                    raise RowError(f"the metadata is nested deeper than {MAX_DEPTH} levels")
        return encoded
