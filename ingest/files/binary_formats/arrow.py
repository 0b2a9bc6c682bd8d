"""Parquet, Arrow and Feather, some rows at a time."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import IO, Any

from ....client.wire import loads
from ..records.names import DESCRIPTION_KEY
from ..table import BLOCK_BYTES, Fields, FileError, Note, Overrides, Table, numbered

_METRIC_KEY = b"orthoplex.metric"  # all that the first release's exports may have of a description
_MOST_ROWS = 4096  # turned into Python's objects at a time


def read_parquet(stream: IO[bytes], overrides: Overrides, note: Note) -> Table:
    """Reads the rows, however large their groups are. The stream must seek."""
    import pyarrow.parquet as pq

    file = pq.ParquetFile(
        stream,
        buffer_size=1 << 16,
        pre_buffer=False,
        coerce_int96_timestamp_unit="us",  # as nanoseconds, Spark's year 9999 would wrap around
    )
    return _table(file.schema_arrow, _parquet_batches(file), file.metadata.num_rows)


def read_arrow(stream: IO[bytes], overrides: Overrides, note: Note) -> Table:
    """Reads Arrow's file format, which is Feather too. The stream must seek."""
    import pyarrow as pa
    import pyarrow.feather

    is_first_feather = stream.read(4) == b"FEA1"
    stream.seek(0)
    if is_first_feather:  # it has no batches
        whole = pyarrow.feather.read_table(stream)
        return _table(whole.schema, whole.to_batches(), whole.num_rows)
    file = pa.ipc.open_file(stream, options=pa.ipc.IpcReadOptions(use_threads=False))
    numbers = range(file.num_record_batches)
    count = None
    if _range_index(file.schema, None):  # only the batches tell whether it is this file's
        count = sum(file.get_batch(number).num_rows for number in numbers)
    return _table(file.schema, map(_validated, map(file.get_batch, numbers)), count)


def read_arrow_stream(stream: IO[bytes], overrides: Overrides, note: Note) -> Table:
    """Reads Arrow's stream format, in which Hugging Face saves a data set."""
    import pyarrow as pa

    batches = pa.ipc.open_stream(stream, options=pa.ipc.IpcReadOptions(use_threads=False))
    return _table(batches.schema, map(_validated, batches), None)


def _validated(batch: Any) -> Any:
    """Arrow does not check the offsets in its own files, and would read past a damaged one."""
    batch.validate(full=True)
    return batch


def _table(schema: Any, batches: Iterable[Any], count: int | None) -> Table:
    for name, times in Counter(schema.names).most_common(1):
        if times > 1:
            raise FileError(f"it has {times} columns named {name!r}")
    rows = _rows(batches)
    if count is not None and (index := _range_index(schema, count)):
        name, labels = index
        rows = ({name: label} | row for label, row in zip(labels, rows, strict=True))
    facts = schema.metadata or {}
    about = {"metric": facts[_METRIC_KEY].decode()} if _METRIC_KEY in facts else None
    about = loads(described) if (described := facts.get(DESCRIPTION_KEY.encode())) else about
    return Table(numbered(rows), count=count, description=about)


def _range_index(schema: Any, count: int | None) -> tuple[str, range] | None:
    """pandas saves an evenly spaced index, such as ids from 1, as a note and not as a column."""
    with suppress(TypeError, KeyError, ValueError):
        (index,) = schema.pandas_metadata["index_columns"]
        labels = range(index["start"], index["stop"], index["step"])
        if index["name"] is not None and count in (None, len(labels)):  # else, a slice's
            return str(index["name"]), labels
    return None


def _rows_at_a_time(size: int, rows: int) -> int:
    return max(1, min(_MOST_ROWS, BLOCK_BYTES * rows // max(size, 1)))


def _parquet_batches(file: Any) -> Iterator[Any]:
    for group in range(file.num_row_groups):
        sizes = file.metadata.row_group(group)
        values = sum(sizes.column(column).num_values for column in range(sizes.num_columns))
        rows = _rows_at_a_time(max(sizes.total_byte_size, 8 * values), sizes.num_rows)
        yield from file.iter_batches(rows, row_groups=[group], use_threads=False)


def _rows(batches: Iterable[Any]) -> Iterator[Fields]:
    from .arrow_values import columns_of, values_of

    for batch in batches:
        # Not `nbytes`, which crashes the process on a union with no rows.
        size = batch.get_total_buffer_size()
        names, step = batch.schema.names, _rows_at_a_time(size, batch.num_rows)
        for start in range(0, batch.num_rows, step):
            columns = map(values_of, columns_of(batch.slice(start, step)), names)
            for row in zip(*columns, strict=True):
                # A column cannot leave a row out, so null and NaN are how it says "absent".
                pairs = zip(names, row, strict=True)
                yield {name: value for name, value in pairs if value is not None}
        del batch  # before the next is read
