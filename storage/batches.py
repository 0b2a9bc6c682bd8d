"""Turning a `Batch` into rows of the points and parts tables, and rows into a `Batch`."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator

import numpy as np

from .database import PartRow, PointRow
from .records import METADATA_PART, VECTOR_PART, Batch, CollectionRecord, Definition, id_hash

PART_ROWS = 32_768  # made at a time, which takes about 6 MB beside the values
ENTRY_BYTES = 100  # that Python's objects take for a point or a part, beside its id and values
OVERRIDING_PARTS = (METADATA_PART, VECTOR_PART)


def check(batch: Batch, record: Definition) -> None:
    """Raises ValueError for a batch that, once stored, would be read back as something else."""
    dim, size = record.dim, record.dim * record.dtype.itemsize
    lacking = sum(id in batch.lacking for id in batch.ids) if batch.lacking else 0
    if batch.vectors.size != dim * (len(batch.ids) - lacking):
        raise ValueError(f"a batch needs a vector of {dim} numbers for each id that is not lacking")
    if any(value is None for value in batch.parts.get(METADATA_PART, {}).values()):
        raise ValueError("metadata can be replaced, but not removed")
    unnamed = batch.parts.get(VECTOR_PART, {}).values()
    if any(value is not None and len(value) != size for value in unnamed):
        raise ValueError(f"an unnamed vector must have {dim} numbers")
    if any(part in OVERRIDING_PARTS for part in batch.dropped_parts):
        raise ValueError("only named vectors can be dropped")


def point_rows(batch: Batch, record: CollectionRecord) -> list[PointRow]:
    """The batch's points and tombstones, marked with the record's version."""
    key, version, size = record.key, record.version, record.dim * record.dtype.itemsize
    data = np.ascontiguousarray(batch.vectors, record.dtype).reshape(-1).view(np.uint8).data
    rows: list[PointRow] = []
    start = 0
    for name, metadata in zip(batch.ids, batch.metadata, strict=True):
        id, end = name.encode(), start if name in batch.lacking else start + size
        rows.append((key, id, id_hash(id), version, data[start:end] or b"", metadata))
        start = end
    rows += [(key, id, id_hash(id), version, None, None) for id in map(str.encode, batch.deleted)]
    return rows


def part_rows(batch: Batch, record: CollectionRecord) -> Iterator[list[PartRow]]:
    """The batch's parts, marked with the record's version, in lists of a bounded length."""
    key, version = record.key, record.version
    for part, values in batch.parts.items():
        names = sorted(values)  # in the primary key's order, each of its pages is written once
        for start in range(0, len(names), PART_ROWS):
            yield [
                (key, id := name.encode(), part, id_hash(id), version, values[name])
                for name in names[start : start + PART_ROWS]
            ]


def take_points(rows: Iterator[PointRow], record: Definition, room: float = math.inf) -> Batch:
    """Takes rows of id, vector and metadata until there are no more, or they fill `room` bytes."""
    ids, vectors, metadata, deleted, lacking = [], bytearray(), [], [], []
    for id, vector, fields in rows:
        if vector is None:
            deleted.append(id.decode())
            continue
        ids.append(id.decode())
        if not vector:
            lacking.append(ids[-1])
        vectors += vector
        metadata.append(fields)
        room -= ENTRY_BYTES + len(id) + len(vector) + len(fields)
        if room <= 0:
            break
    matrix = np.frombuffer(vectors, record.dtype).reshape(len(ids) - len(lacking), record.dim)
    return Batch(ids, matrix, metadata, deleted, lacking=frozenset(lacking))


def take_parts(
    rows: Iterator[PartRow], merged_ids: Collection[str] = (), room: float = math.inf
) -> dict[int, dict[str, bytes | None]]:
    """Takes rows of id, number and value until there are no more, or they fill `room` bytes.

    The metadata and unnamed vectors of `merged_ids` are left out, as they came with their points.
    """
    parts: defaultdict[int, dict[str, bytes | None]] = defaultdict(dict)
    for id, part, value in rows:
        name = id.decode()
        if part in OVERRIDING_PARTS and name in merged_ids:
            continue
        parts[part][name] = value
        room -= ENTRY_BYTES + len(id) + len(value or b"")
        if room <= 0:
            break
    return dict(parts)
