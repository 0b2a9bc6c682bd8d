"""Parquet, a batch of rows at a time however large its row groups are."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from typing import IO, Any

import numpy as np

from .table import BLOCK_BYTES, Fields, Note, Overrides, Table, numbered

METRIC_KEY = b"orthoplex.metric"  # in the schema's metadata; `orthoplex export` writes it


def read_parquet(stream: IO[bytes], overrides: Overrides, note: Note) -> Table:
    """Reads the rows, and the metric if `orthoplex export` recorded it. The stream must seek."""
    import pyarrow.parquet as pq

    file = pq.ParquetFile(stream, buffer_size=1 << 16, pre_buffer=False)
    metric = (file.schema_arrow.metadata or {}).get(METRIC_KEY, b"").decode()
    rows, count = _rows(file), file.metadata.num_rows
    if index := _range_index(file.schema_arrow, count):
        name, labels = index
        rows = ({name: label} | row for label, row in zip(labels, rows, strict=True))
    return Table(numbered(rows), metric=metric or None, count=count)


def _range_index(schema: Any, count: int) -> tuple[str, range] | None:
    """pandas saves an evenly spaced index, such as ids from 1, as a note and not as a column."""
    with suppress(TypeError, KeyError, ValueError):
        (index,) = schema.pandas_metadata["index_columns"]
        labels = range(index["start"], index["stop"], index["step"])
        if index["name"] is not None and len(labels) == count:  # a slice keeps the whole's note
            return str(index["name"]), labels
    return None


def _rows(file: Any) -> Iterator[Fields]:
    for group in range(file.num_row_groups):
        sizes = file.metadata.row_group(group)
        values = sum(sizes.column(column).num_values for column in range(sizes.num_columns))
        row_bytes = max(sizes.total_byte_size, 8 * values, 1) / max(sizes.num_rows, 1)
        rows = max(1, min(4096, int(BLOCK_BYTES / row_bytes)))
        for batch in file.iter_batches(rows, row_groups=[group], use_threads=False):
            names = batch.schema.names
            for row in zip(*map(_values, batch.columns), strict=True):
                # A column cannot leave a row out, so null and NaN are how it says "absent".
                pairs = zip(names, row, strict=True)
                yield {name: value for name, value in pairs if value is not None}


def _values(column: Any) -> list[Any]:
    import pyarrow as pa

    types = pa.types
    if isinstance(column, pa.FixedShapeTensorArray):
        column = column.storage
    kind = column.type
    is_list = types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind)
    if is_list and (types.is_floating(kind.value_type) or types.is_integer(kind.value_type)):
        flat = column.flatten()
        if not flat.null_count and not column.null_count:
            values = flat.to_numpy(zero_copy_only=False)
            ends = np.cumsum(column.value_lengths().to_numpy()).tolist()
            return [values[start:end] for start, end in pairwise([0, *ends])]
    if types.is_floating(kind):
        if types.is_float32(kind):  # 0.1 as a float32 is to stay 0.1
            column = column.cast(pa.string()).cast(pa.float64())
        return [None if value != value else value for value in column.to_pylist()]
    if types.is_timestamp(kind):  # Python's datetime has no nanoseconds
        column = column.cast(pa.timestamp("us", kind.tz), safe=False)
    return list(column.to_pylist(maps_as_pydicts="lossy" if types.is_nested(kind) else None))
