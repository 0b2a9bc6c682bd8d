"""A collection as a plain dict, {id: {part: bytes}}, and random writes to it."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np

from orthoplex.storage.records import METADATA_PART, VECTOR_PART, WHOLE, Batch


def batch_of(points, dim, dtype="<f4", **rest):
    """The batch that writes whole points."""
    vectors = [point[VECTOR_PART] for point in points.values() if VECTOR_PART in point]
    matrix = np.frombuffer(b"".join(vectors), dtype).reshape(len(vectors), dim)
    parts = {}
    for id, point in points.items():
        for part in point.keys() - {METADATA_PART, VECTOR_PART}:
            parts.setdefault(part, {})[id] = point[part]
    lacking = frozenset(id for id, point in points.items() if VECTOR_PART not in point)
    metadata = [point[METADATA_PART] for point in points.values()]
    return Batch(list(points), matrix, metadata, parts=parts, lacking=lacking, **rest)


def editing(parts, dim, **rest):
    return replace(batch_of({}, dim, **rest), parts=parts)


def changed(store, key, since, share=WHOLE):
    with store.changes(key, since, share) as changes:
        return in_one_batch(changes)


def in_one_batch(changes):
    """With `batch` in place of `batches`."""
    batches, parts = [Batch.deleting((), changes.record.dim), *changes.batches], {}
    for batch in batches:
        for part, values in batch.parts.items():
            parts.setdefault(part, {}).update(values)
    ids, metadata, deleted, lacking = (
        [each for batch in batches for each in getattr(batch, name)]
        for name in ("ids", "metadata", "deleted", "lacking")
    )
    vectors = np.concatenate(
        [batch.vectors for batch in batches], dtype=changes.record.dtype, casting="unsafe"
    )
    batch = Batch(ids, vectors, metadata, deleted, parts, frozenset(lacking))
    return SimpleNamespace(record=changes.record, batch=batch, complete=changes.complete)


def put(store, key, batch):
    with store.writing(key) as write:
        return write.put(batch)


def apply(points, batch):
    """Changes the dict by the rule that `Batch` states, and returns it."""
    having = [id for id in batch.ids if id not in batch.lacking]
    for id, metadata in zip(batch.ids, batch.metadata, strict=True):
        points[id] = {METADATA_PART: metadata}
    for id, vector in zip(having, batch.vectors, strict=True):
        points[id][VECTOR_PART] = vector.tobytes()
    for id in batch.deleted:
        points.pop(id, None)
    for part in batch.dropped_parts:
        for point in points.values():
            point.pop(part, None)
    for part, values in batch.parts.items():
        for id, value in values.items():
            if value is None:
                points[id].pop(part, None)
            else:
                points[id][part] = value
    return points


def stored(store, key):
    return apply({}, changed(store, key, None).batch)


def random_batch(rng, points, dim, named, ids):
    """A write of every kind, to a collection that holds `points` and has the `named` parts."""

    def some(among):
        return rng.sample(among, min(len(among), rng.choice([0, 0, 1, 5, len(ids)])))

    def value(part):
        if part == METADATA_PART:
            return b'{"n":%d}' % rng.getrandbits(40)
        return rng.randbytes(4 * dim if part == VECTOR_PART else rng.choice([0, 1, 50]))

    vectors = [VECTOR_PART, *named] if dim else named
    written = {id: {METADATA_PART: value(METADATA_PART)} for id in some(ids)}
    for point in written.values():
        if dim and rng.random() < 0.8:
            point[VECTOR_PART] = value(VECTOR_PART)
    deleted = some([id for id in ids if id not in written])[: len(ids) // 3]
    live = sorted({*points, *written} - {*deleted})
    parts = {METADATA_PART: {id: value(METADATA_PART) for id in some(live)}}
    for part in vectors:
        parts[part] = {id: value(part) if rng.random() < 0.7 else None for id in some(live)}
    return replace(batch_of(written, dim, deleted=deleted), parts=parts)
