"""Turns a file's rows into points, and each row that cannot be one into a reject."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import chain
from statistics import mode
from typing import IO, Any, NamedTuple

import numpy as np

from ..wire import MAX_DEPTH, MAX_DIM, MAX_ID_BYTES, MAX_METADATA_BYTES, Vectors, dumps, nesting
from . import cells
from .columns import ColumnRoles, find_roles, is_among
from .formats import open_table
from .metadata import CellParser, column_reader, flattened
from .table import (
    DAMAGE_ERRORS,
    SAMPLE_ROWS,
    DamagedRow,
    Fields,
    FileError,
    Note,
    Overrides,
    RowError,
    Table,
    look_ahead,
)
from .text import UNDECODED


class FilePoint(NamedTuple):
    """A row that was read as a point. `place` says where in the file, as "line 7"."""

    place: str
    id: str  # the row's number, where the file has no ids
    vector: Vectors
    metadata: bytes | None  # JSON
    record: Fields  # the row as it was read


class Reject(NamedTuple):
    """A row that cannot be a point: where it is, what is wrong, and what it held."""

    place: str
    reason: str
    record: Any


@dataclass(frozen=True)
class OpenedFile:
    """An open file: what was made of its first rows, and then all of its rows."""

    format: str
    roles: ColumnRoles
    dim: int | None  # the usual one in the sample
    metric: str | None
    count: int | None
    points: Iterator[FilePoint | Reject]


@contextmanager
def open_points(
    name: str, raw: IO[bytes], overrides: Overrides, note: Note
) -> Iterator[OpenedFile | None]:
    """Reads the file `name` from `raw`. Gives None if it has no rows."""
    with _blamed_on(name), open_table(name, raw, overrides, note) as (form, table):
        yield _opened_file(form, table, overrides, note)


@contextmanager
def _blamed_on(name: str) -> Iterator[None]:
    try:
        yield
    except FileError as error:
        raise type(error)(f"{name}: {error}") from None
    except DAMAGE_ERRORS as error:
        raise FileError(f"{name}: it cannot be read: {error}") from error


def _opened_file(form: str, table: Table, overrides: Overrides, note: Note) -> OpenedFile | None:
    top, rest = look_ahead(table.rows, SAMPLE_ROWS)
    sample = [fields for _, fields in top if isinstance(fields, dict)]
    if not sample:
        for place, damaged in top:
            if isinstance(damaged, DamagedRow):
                raise FileError(f"{place}: {damaged.reason}")
        return None
    roles = find_roles(sample, overrides, table.vector_column)
    if roles.id is None and not overrides.row_numbers and "" in roles.dropped:
        labels = [str(fields.get("")) for fields in sample]
        if labels != list(map(str, range(len(labels)))):
            note("the unnamed index does not count from 0. If it holds ids, give --id-column ''")
    converter = _RowConverter(roles, sample, table.decimal, overrides, note)
    dims: list[int] = []
    for fields in sample:
        with suppress(RowError):
            dims += filter(None, [len(converter.vector(fields))])
    points = (converter.point(number, *row) for number, row in enumerate(chain(top, rest)))
    return OpenedFile(form, roles, mode(dims) if dims else None, table.metric, table.count, points)


def vector_fault(vector: Vectors, dim: int, metric: str) -> str | None:
    """Why a collection would refuse this vector, if it would."""
    if not 0 < len(vector) <= MAX_DIM:
        return f"the vector has {len(vector):,} values; a vector has 1 to {MAX_DIM:,}"
    if len(vector) != dim:
        return f"the vector has {len(vector):,} values; the collection takes {dim:,}"
    if 0 < float(np.vdot(vector, vector)) < math.inf:
        return None
    if not (finite := np.isfinite(vector)).all():
        place = int(finite.argmin())
        kind = "NaN" if np.isnan(vector[place]) else "infinite, or too large for float32"
        return f"value {place} of the vector is {kind}"
    if metric == "cosine" and not vector.any():
        return "the vector is zero, which has no direction under cosine (see --metric)"
    return None


class _RowConverter:
    def __init__(
        self,
        roles: ColumnRoles,
        sample: list[Fields],
        decimal: str | None,
        overrides: Overrides,
        note: Note,
    ) -> None:
        self._roles = roles
        self._decimal = decimal
        self._id_of = cells.written_id if decimal else cells.id_of
        vector = [roles.vector] if isinstance(roles.vector, str) else roles.vector
        self._taken = {roles.id, *vector, *roles.dropped, *overrides.skip_columns}
        self._types: dict[str, CellParser] = {}
        for name in roles.metadata if decimal else ():
            column = [fields[name] for fields in sample]
            as_text = is_among(name, overrides.text_columns)
            self._types[name] = (
                str if as_text else column_reader(name, column, decimal or ".", note)
            )

    def point(self, number: int, place: str, fields: Fields | DamagedRow) -> FilePoint | Reject:
        """Makes the file's row `number` a point, or a reject that says why it is none."""
        if isinstance(fields, DamagedRow):
            return Reject(place, fields.reason, fields.text)
        try:
            id = str(number) if self._roles.id is None else self._id(fields, self._roles.id)
            return FilePoint(place, id, self.vector(fields), self._metadata(fields), fields)
        except RowError as error:
            return Reject(place, str(error), fields)

    def vector(self, fields: Fields) -> Vectors:
        """A row's vector, from one cell or from a cell a dimension. Raises RowError."""
        names = self._roles.vector
        if isinstance(names, str):
            return cells.vector_of(_field(fields, names))
        return cells.numbers(list(map(fields.get, names)), self._decimal)

    def _id(self, fields: Fields, name: str) -> str:
        id = self._id_of(_field(fields, name))
        try:
            size = len(id.encode())
        except UnicodeEncodeError:
            raise RowError(UNDECODED) from None
        if not 0 < size <= MAX_ID_BYTES:
            raise RowError(
                f"the id has {size:,} bytes; the most is {MAX_ID_BYTES}"
                if size
                else "the id is missing"
            )
        return id

    def _metadata(self, fields: Fields) -> bytes | None:
        if self._decimal:
            values = ((name, read(fields[name])) for name, read in self._types.items())
            metadata = {name: value for name, value in values if value not in (None, "")}
        else:
            metadata = {name: fields[name] for name in fields if name not in self._taken}
        if not metadata:
            return None
        metadata = flattened(metadata)
        try:
            encoded = dumps(metadata)
        except UnicodeError:
            raise RowError(UNDECODED) from None
        except (TypeError, ValueError, RecursionError) as error:
            raise RowError(f"the metadata cannot be written as JSON: {error}") from None
        if len(encoded) > MAX_METADATA_BYTES:
            raise RowError(f"the metadata has {len(encoded):,} bytes; the most is 1 MiB")
        if encoded.count(b"{") + encoded.count(b"[") > MAX_DEPTH < nesting(metadata):
            raise RowError(f"the metadata is nested deeper than {MAX_DEPTH} levels")
        return encoded


def _field(fields: Fields, name: str) -> Any:
    """Rows of JSON may each spell a key their own way. The key is then set right."""
    if name not in fields:
        for other in [other for other in fields if is_among(other, [name])][:1]:
            fields[name] = fields.pop(other)
    return fields.get(name)
