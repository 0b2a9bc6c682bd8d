"""Writes points as files that `orthoplex ingest` reads back bit for bit."""

from collections.abc import Iterable
from typing import IO

import numpy as np
import orjson

from ..results import Collection, Points
from ..wire import Vectors, dumps
from .binary_formats.arrow import METRIC_KEY


def write_jsonl(file: IO[bytes], collection: Collection, pages: Iterable[Points]) -> None:
    """Writes each point on a line, as an object with its id, vector and metadata."""
    for page in pages:
        for point in page:
            parts = (dumps(point.id), _digits(point.vector), dumps(point.metadata))
            file.write(b'{"id":%b,"vector":%b,"metadata":%b}\n' % parts)


def _digits(vector: Vectors) -> bytes:
    """Each float32's shortest digits.

    JSON parsers read those as a float64, and for one magnitude of all, rounding that again gives
    the next float32. It is written in full.
    """
    short = orjson.dumps(vector, option=orjson.OPT_SERIALIZE_NUMPY)
    return short.replace(b"7.038531e-26", b"7.038530691851209e-26")


def write_parquet(file: IO[bytes], collection: Collection, pages: Iterable[Points]) -> None:
    """Writes a row for each point, and records the metric in the schema.

    Metadata is a column of JSON text, since points need not agree on fields or their types.
    """
    import pyarrow as pa
    import pyarrow.parquet as pq

    vectors = pa.list_(pa.float32(), collection.dim)
    columns = {"id": pa.string(), "vector": vectors, "metadata": pa.string()}
    schema = pa.schema(columns, metadata={METRIC_KEY: collection.metric})
    with pq.ParquetWriter(file, schema, use_dictionary=False) as writer:
        for page in pages:
            flat = pa.array(np.ravel(page.vectors))
            metadata = [dumps(item).decode() for item in page.metadata]
            arrays = [page.ids, pa.FixedSizeListArray.from_arrays(flat, type=vectors), metadata]
            writer.write_batch(pa.record_batch(arrays, schema=schema))
