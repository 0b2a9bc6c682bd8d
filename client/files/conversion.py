"""The step from a record to a point, which is the same for every format."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..vectors import UNNAMED, Value
from ..wire import MAX_DEPTH, MAX_ID_BYTES, MAX_METADATA_BYTES, Vectors, dumps, nesting
from . import cells
from .columns import ColumnRoles
from .metadata import flattened, unwrapped
from .records import packed, paths
from .records.named_vectors import values_of
from .records.names import is_among
from .records.vector_cells import is_lacking
from .table import DamagedRow, Fields, Overrides, RowError
from .text_formats.column_types import CellParser
from .text_formats.decoding import UNDECODED


class FilePoint(NamedTuple):
    """A row that was read as a point. `place` says where in the file, as "line 7"."""

    place: str
    id: str  # the row's number, where the file has no ids
    vector: Vectors | None  # the unnamed one
    metadata: bytes | None  # JSON
    record: Fields  # the row as it was read
    vectors: Mapping[str, Value] = {}  # the named ones


class Reject(NamedTuple):
    """A row that cannot be a point: where it is, what is wrong, and what it held."""

    place: str
    reason: str
    record: Any


class RowConverter:
    """Takes the id, the vector and the metadata out of each of one file's rows."""

    def __init__(
        self,
        roles: ColumnRoles,
        overrides: Overrides,
        decimal: str | None,
        parsers: Mapping[str, CellParser],
        constants: Fields,
    ) -> None:
        """`parsers` type the columns that are text. `constants` are metadata of every row."""
        self._roles = roles
        self._decimal = decimal
        self._parsers = parsers
        self._constants = constants
        self._dtype = overrides.dtype or roles.layout.dtype
        self._id_of = cells.written_id if decimal else cells.id_of
        vector = [roles.vector] if isinstance(roles.vector, str) else roles.vector
        bookkeeping = roles.layout.bookkeeping.split()
        self._taken = {roles.id, *vector, *roles.dropped, *overrides.skip_columns, *bookkeeping}
        self._has_named = bool(roles.named.columns or roles.named.holders or roles.named.optional)
        self._wrappers = roles.layout.wrappers.split()
        # Unless the user picked it, the first element of a list must be the only one.
        found = None if overrides.vector_column or not vector else roles.nested.get(vector[0])
        self._through_list = found if found and 0 in found else None

    def point(self, number: int, place: str, fields: Fields | DamagedRow) -> FilePoint | Reject:
        """Makes the file's row `number` a point, or a reject that says why it is none."""
        if isinstance(fields, DamagedRow):
            return Reject(place, fields.reason, fields.text)
        try:
            id = str(number) if self._roles.id is None else self._id(fields, self._roles.id)
            if not self._has_named:
                return FilePoint(place, id, self.vector(fields), self._metadata(fields), fields)
            named, rest = self.vectors(fields)
            unnamed = named.pop(UNNAMED, None)
            if not (unnamed is None or (isinstance(unnamed, np.ndarray) and unnamed.ndim == 1)):
                raise RowError("a vector with no name must be dense. Name it with --named-vector")
            return FilePoint(place, id, unnamed, self._metadata(rest), fields, named)
        except RowError as error:
            return Reject(place, str(error), fields)

    def vectors(self, fields: Fields) -> tuple[dict[str, Value], Fields]:
        """All of a row's vectors by name, and the row less the named ones. Raises RowError."""
        named, column = self._roles.named, self._roles.vector
        found, rest = named.split(fields)
        values = values_of(found, self._dtype)
        is_blank = isinstance(column, str) and is_lacking(self._field(rest, column))
        if column != () and not (is_blank and (named.optional or values)):
            values[UNNAMED] = self.vector(rest)
        return values, rest

    def vector(self, fields: Fields) -> Vectors:
        """A row's unnamed vector, from one cell or from a cell a dimension. Raises RowError."""
        names = self._roles.vector
        if self._through_list:
            paths.check_single(fields, self._through_list)
        if isinstance(names, str):
            return cells.vector_of(self._field(fields, names), self._dtype)
        if self._roles.nested:
            return cells.numbers([self._field(fields, name) for name in names], self._decimal)
        return cells.numbers(list(map(fields.get, names)), self._decimal)

    def check_packing(self, sample: list[Fields]) -> None:
        """Raises FileError if the vectors are bytes of no stated type that are not float32."""
        name = self._roles.vector
        if isinstance(name, str) and self._dtype is None:
            found = (cells.bytes_of(self._field(fields, name)) for fields in sample)
            packed.check_float32(name, list(filter(None, found)))

    def _field(self, fields: Fields, name: str) -> Any:
        """Rows of JSON may each spell a key their own way. The key is then set right."""
        if name not in fields:
            if path := self._roles.nested.get(name):
                return paths.value_at(fields, path)
            for other in [other for other in fields if is_among(other, [name])][:1]:
                fields[name] = fields.pop(other)
        return fields.get(name)

    def _id(self, fields: Fields, name: str) -> str:
        id = self._id_of(self._field(fields, name))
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
        if self._decimal:  # every row of a text table has the same columns, maybe thousands
            metadata = {name: fields[name] for name in self._roles.metadata if name in fields}
        else:
            metadata = {name: fields[name] for name in fields if name not in self._taken}
        for path in self._roles.nested.values():
            metadata = paths.without(metadata, path)
        for name, parse in self._parsers.items():
            metadata[name] = parse(metadata[name])
            if metadata[name] is None:
                del metadata[name]
        if not (metadata or self._constants):
            return None
        for name in self._wrappers:
            metadata = unwrapped(metadata, name, merge=True)
        if self._roles.layout.system == "Milvus" and self._roles.id in metadata:
            del metadata[self._roles.id]  # a hit repeats its key among the entity's fields
        metadata = flattened(metadata)
        return _encoded(self._constants | metadata if self._constants else metadata)


def _encoded(metadata: Fields) -> bytes:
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
