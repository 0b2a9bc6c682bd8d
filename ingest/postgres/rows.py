"""Turns what COPY sends into points, and each row that cannot be one into a bad row."""

import struct
from collections.abc import Callable, Generator, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
from psycopg.sql import Composed

from ...client import wire
from ...client.exchange import NewPoint
from ...client.vectors import UNNAMED, SparseVector
from ..files.cells import vector_of
from ..files.metadata import flattened
from ..files.table import RowError
from .catalog import Column
from .connection import Database
from .roles import PRINTED, Roles
from .selects import Key

# pgvector sends two 16-bit numbers, the dimensions and a spare, and then the values.
_PGVECTOR_HEADER = 4
_PGVECTOR_VALUES = {"vector": ">f4", "halfvec": ">f2"}
_SPARSE_ENTRY = 12  # bytes of an index in JSON, and its value in base64
_AROUND_A_POINT = 40  # bytes of keys, quotes and padding in `wire.encode_point`


class Row(NamedTuple):
    """A row that was read. If it has a `fault`, it is no point."""

    key: Key
    id: str
    vector: wire.Vectors | None
    metadata: bytes  # JSON
    sparse: Mapping[str, SparseVector] = {}
    fault: str | None = None

    @property
    def size(self) -> int:
        """About how many bytes it takes in a request, where base64 adds a third to the vector."""
        packed = 0 if self.vector is None else self.vector.nbytes * 4 // 3
        for each in self.sparse.values():
            packed += _AROUND_A_POINT + _SPARSE_ENTRY * len(each.indices)
        return _AROUND_A_POINT + len(self.id) + packed + len(self.metadata)

    @property
    def point(self) -> NewPoint:
        dense = {} if self.vector is None else {UNNAMED: self.vector}
        return NewPoint(self.id, {**dense, **self.sparse}, self.metadata)


def read_rows(database: Database, roles: Roles, select: Composed) -> Generator[Row, None, None]:
    convert = _converter(roles)
    types = ["text[]", "text", "bytea", *["bytea"] * len(roles.vectors)]
    with database.copy(select, types) as sent:
        for key, id, metadata, *vectors in sent:
            try:
                row = convert(key, id, metadata, vectors)
            except RowError as error:
                row = Row(key, id or "", None, metadata, fault=str(error))
            yield row


def _converter(roles: Roles) -> Callable[[Key, str, bytes, list[bytes]], Row]:
    decode = _decoder(roles.vector) if roles.vector else None
    names = dict.fromkeys(column.name for column in roles.metadata)
    rewritten = flattened(names) != names or any(
        "json" in (column.type, column.element) for column in roles.metadata
    )

    def convert(key: Key, id: str, metadata: bytes, vectors: list[bytes]) -> Row:
        if not id or len(id.encode()) > wire.MAX_ID_BYTES:
            raise RowError(f"the id is null or empty, or has over {wire.MAX_ID_BYTES} bytes")
        if (vectors[0] is None) if decode else not (any(vectors) or roles.is_embedded):
            raise RowError("the vector is null")
        metadata = _rewritten(metadata) if rewritten else metadata
        if len(metadata) > wire.MAX_METADATA_BYTES:
            raise RowError(f"the metadata has {len(metadata):,} bytes; the most is 1 MiB")
        dense = decode(vectors.pop(0)) if decode else None
        named = {c.name: _sparse(v) for c, v in zip(roles.sparse, vectors, strict=True) if v}
        return Row(key, id, dense, metadata, named)

    return convert


def _sparse(sent: bytes) -> SparseVector:
    """A sparsevec is three 32-bit numbers, then its indices from 0, and then its values."""
    indices, values = np.frombuffer(sent, ">i4", offset=12).reshape(2, -1)
    return SparseVector(indices=indices.astype(np.uint32), values=wire.float32(values.view(">f4")))


def _rewritten(metadata: bytes) -> bytes:
    """Unpacks a column named metadata. Of a repeated key the last counts, as in SQL."""
    try:
        return wire.dumps_keeping_nan(flattened(wire.loads(metadata)))
    except ValueError as error:
        raise RowError(f"the metadata cannot be read as JSON: {error}") from None


def _decoder(column: Column) -> Callable[[bytes], wire.Vectors]:
    if column.type in PRINTED:
        return lambda text: vector_of(text.decode())
    if values := _PGVECTOR_VALUES.get(column.type):
        return lambda sent: np.frombuffer(sent, values, offset=_PGVECTOR_HEADER).astype("<f4")
    value = ">f4" if column.element == "float4" else ">f8"
    return partial(_array, np.dtype([("length", ">i4"), ("value", value)]))


def _array(element: np.dtype[np.void], sent: bytes) -> wire.Vectors:
    """An array has three 32-bit numbers, two more for each axis, and then its elements."""
    axes, has_null = struct.unpack_from(">ii", sent)
    if has_null:
        raise RowError("the vector has a null among its values")
    values = np.frombuffer(sent, element, offset=12 + 8 * axes)["value"]
    if axes > 1 and struct.unpack_from(">i", sent, 4 + 8 * axes) != (len(values),):
        raise RowError(f"the vector is an array with {axes} axes")
    return wire.float32(values)
