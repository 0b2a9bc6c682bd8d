"""Writes points as files that `orthoplex ingest` reads back bit for bit."""

from collections.abc import Iterable, Sequence
from typing import IO, Any

import orjson

from ...client.errors import OrthoplexError
from ...client.results import Collection, Points
from ...client.vectors import UNNAMED, SparseVector, Value
from ...client.wire import Vectors, dumps
from .records.names import DESCRIPTION_KEY


def write_jsonl(
    file: IO[bytes], collection: Collection, about: dict[str, Any], pages: Iterable[Points]
) -> None:
    """Writes each point on a line. The first has the description, if it is not the default."""
    is_default = about == {"dim": collection.dim, "metric": "cosine"}
    description, is_first = b"%b:%b" % (dumps(DESCRIPTION_KEY), dumps(about)), True
    for page in pages:
        _check_unchanged(collection, page)
        for point in page:
            line = b'{"id":%b,"vector":%b' % (dumps(point.id), _json(point.vector))
            if collection.vectors_optional:
                named = (b"%b:%b" % (dumps(name), _json(v)) for name, v in point.vectors.items())
                line += b',"vectors":{%b}' % b",".join(named)
            line += b',"metadata":%b' % dumps(point.metadata)
            file.write(line + (b",%b}\n" % description if is_first and not is_default else b"}\n"))
            is_first = False
    if is_first:
        file.write(b"{%b}\n" % description)


def _json(value: Value | None) -> bytes:
    if isinstance(value, SparseVector):
        return b'{"indices":%b,"values":%b}' % (dumps(value.indices), _digits(value.values))
    return b"null" if value is None else _digits(value)


def _digits(vector: Vectors) -> bytes:
    """Each float32's shortest digits.

    JSON parsers read those as a float64, and for one magnitude of all, rounding that again gives
    the next float32. It is written in full.
    """
    short = orjson.dumps(vector, option=orjson.OPT_SERIALIZE_NUMPY)
    return short.replace(b"7.038531e-26", b"7.038530691851209e-26")


def write_parquet(
    file: IO[bytes], collection: Collection, about: dict[str, Any], pages: Iterable[Points]
) -> None:
    """Writes a row for each point, and records the description in the schema.

    Metadata is a column of JSON text, since points need not agree on fields or their types.
    """
    import pyarrow as pa
    import pyarrow.parquet as pq

    numbers = pa.list_(pa.float32())
    sparse = pa.struct({"indices": pa.list_(pa.uint32()), "values": numbers})
    kinds = {"dense": numbers, "sparse": sparse, "multi": pa.list_(numbers)}
    columns = {"id": pa.string()}
    if collection.dim:  # Parquet's readers fail on a null among lists of a fixed size
        fixed = pa.list_(pa.float32(), collection.dim)
        columns["vector"] = numbers if collection.vectors_optional else fixed
    if named := {name: kinds[each.kind] for name, each in collection.vectors.items()}:
        columns["vectors"] = pa.struct(named)
    schema = pa.schema(columns | {"metadata": pa.string()}, {DESCRIPTION_KEY: dumps(about)})

    def array(page: Points, name: str, kind: Any) -> Any:
        values: Sequence[Value | None] = page.vectors_by_name.get(name) or [None] * len(page)
        return pa.array(list(map(_for_arrow, values)), kind)

    with pq.ParquetWriter(file, schema, use_dictionary=False) as writer:
        for page in pages:
            _check_unchanged(collection, page)
            arrays: list[Any] = [page.ids]
            if collection.dim:
                arrays.append(array(page, UNNAMED, columns["vector"]))
            if named:
                fields = [array(page, name, kind) for name, kind in named.items()]
                arrays.append(pa.StructArray.from_arrays(fields, list(named)))
            arrays.append([dumps(item).decode() for item in page.metadata])
            writer.write_batch(pa.record_batch(arrays, schema=schema))


def _for_arrow(value: Value | None) -> Any:
    if isinstance(value, SparseVector):
        return vars(value)
    return list(value) if value is not None and value.ndim == 2 else value


def _check_unchanged(collection: Collection, page: Points) -> None:
    """The file's columns and description are settled before its first point is read."""
    lacks = not collection.vectors_optional and any(point.vector is None for point in page)
    if lacks or page.vectors_by_name.keys() - {UNNAMED, *collection.vectors}:
        raise OrthoplexError(
            f"the vectors of {collection.name!r} changed during the export, and the file has no "
            "place for the change. Export it again"
        )
