"""An Arrow column of any type, at any depth, as values that can be written as JSON."""

import re
from collections.abc import Callable
from itertools import pairwise
from typing import Any
from uuid import UUID

import numpy as np
import pyarrow as pa
from pyarrow import types

from ....client.wire import dumps, loads
from ..cells import binary_id

_ID_NAME = re.compile(r"(?:^|[\W_]|uu|gu)ids?$|(?-i:[a-z]I[dD]s?)$", re.I)
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
# Python's datetime has the years 1 to 9999. A day is kept free at each end for the time zone.
_FIRST_SECOND, _LAST_SECOND = -62_135_596_800 + 86_400, 253_402_300_800 - 86_400
_EXTENSIONS: dict[str, Callable[[Any], Any]] = {
    "arrow.uuid": lambda value: value if isinstance(value, str) else str(UUID(bytes=value)),
    "arrow.json": lambda value: loads(value.encode()),
    "arrow.bool8": bool,
    "month_interval": lambda months: _interval(months, 0, 0),
    "day_time_interval": lambda raw: _interval(0, *(np.frombuffer(raw, "<i4") * [1, 10**6])),
}


def columns_of(batch: Any) -> Any:
    """A batch's columns. pyarrow has no array for two kinds of interval, so those are retyped."""
    if not re.search("(month|day_time)_interval", str(batch.schema.types)):
        return batch.columns
    rows = batch.to_struct_array()
    return rows.view(_with_opaque_intervals(rows.type)).flatten()


def _with_opaque_intervals(kind: Any) -> Any:
    if storage := {"month_interval": pa.int32(), "day_time_interval": pa.binary(8)}.get(str(kind)):
        return pa.opaque(storage, str(kind), "arrow")
    fields = [kind.field(at) for at in range(kind.num_fields)]
    fields = [field.with_type(_with_opaque_intervals(field.type)) for field in fields]
    if types.is_list(kind) or types.is_large_list(kind):
        return (pa.list_ if types.is_list(kind) else pa.large_list)(*fields)
    return pa.struct(fields) if types.is_struct(kind) else kind


def values_of(column: Any, name: str) -> list[Any]:
    """A value for each row, or None. A list of numbers is a NumPy array, and NaN is None."""
    kind = column.type
    if isinstance(kind, pa.BaseExtensionType):
        meant = _EXTENSIONS.get(getattr(kind, "type_name", kind.extension_name), lambda v: v)
        return [None if v is None else meant(v) for v in values_of(column.storage, name)]
    if types.is_dictionary(kind):
        return values_of(column.dictionary_decode(), name)
    if types.is_map(kind):
        return _maps(column, name)
    if types.is_struct(kind):
        names = [field.name for field in kind]
        rows = zip(*map(values_of, column.flatten(), names), strict=True)
        objects = [dict(zip(names, row, strict=True)) for row in rows] or [{}] * len(column)
        return _where_valid(column, objects)
    if hasattr(column, "value_lengths") and types.is_nested(kind):
        return _lists(column, name)
    if types.is_floating(kind):
        if types.is_float32(kind):  # 0.1 as a float32 is to stay 0.1
            column = column.cast(pa.string())
        numbers = column.cast(pa.float64()).to_pylist()
        return [None if number != number else number for number in numbers]
    if types.is_timestamp(kind) or types.is_date(kind):
        return _instants(column)
    if types.is_duration(kind):
        counts = column.cast(pa.int64()).to_pylist()
        return [None if count is None else count / _PER_SECOND[kind.unit] for count in counts]
    if types.is_time64(kind):  # Python's time has no nanoseconds
        column = column.cast(pa.time64("us"), safe=False)
    values = list(column.to_pylist())
    if kind == pa.month_day_nano_interval():
        return [value and _interval(*value) for value in values]
    if _ID_NAME.search(name):
        return [binary_id(value) if isinstance(value, bytes) else value for value in values]
    return values


def _interval(months: int, days: int, nanoseconds: int) -> dict[str, int]:
    return {"months": months, "days": int(days), "nanoseconds": int(nanoseconds)}


def _where_valid(column: Any, values: list[Any]) -> list[Any]:
    if not column.null_count:
        return values
    valid = column.is_valid().to_pylist()
    return [value if is_valid else None for value, is_valid in zip(values, valid, strict=True)]


def _lists(column: Any, name: str) -> list[Any]:
    flat = column.flatten()
    is_numbers = types.is_floating(flat.type) or types.is_integer(flat.type)
    if is_numbers and not flat.null_count:
        values = flat.to_numpy(zero_copy_only=False)
    else:
        values = values_of(flat, name)
    ends = np.cumsum(column.value_lengths().fill_null(0).to_numpy()).tolist()
    return _where_valid(column, [values[start:end] for start, end in pairwise([0, *ends])])


def _maps(column: Any, name: str) -> list[Any]:
    """JSON's keys are text, so a key of another type becomes the text of its JSON."""

    def text(key: Any) -> str:
        encoded = dumps(key)
        return str(loads(encoded)) if encoded[:1] == b'"' else encoded.decode()

    entries = pa.struct([column.type.key_field, column.type.item_field])
    key, item = (field.name for field in entries)
    return [
        None if pairs is None else {text(pair[key]): pair[item] for pair in pairs}
        for pairs in _lists(column.cast(pa.list_(entries)), name)
    ]


def _instants(column: Any) -> list[Any]:
    """Dates and timestamps. Those that Python cannot hold are text already."""
    kind = column.type
    is_days = types.is_date32(kind)
    counts = column.cast(pa.int32() if is_days else pa.int64()).to_pylist()
    unit: Any = "D" if is_days else getattr(kind, "unit", "ms")
    scale = 1 / 86_400 if is_days else _PER_SECOND[unit]
    far = [n is not None and not _FIRST_SECOND <= n / scale < _LAST_SECOND for n in counts]
    if any(far):
        near = [None if is_far else count for count, is_far in zip(counts, far, strict=True)]
        column = pa.array(near, pa.int32() if is_days else pa.int64()).cast(kind)
    zone = getattr(kind, "tz", None)
    if types.is_timestamp(kind):  # Python's datetime has no nanoseconds
        column = column.cast(pa.timestamp("us", zone), safe=False)
    try:
        values = column.to_pylist()
    except (KeyError, ValueError):  # a zone that this computer does not know; the instant is kept
        values = column.cast(pa.timestamp("us", "+00:00")).to_pylist()
    endless = 2**31 - 1 if is_days else 2**63 - 1  # as DuckDB and Postgres store infinity

    def written(count: int) -> str:
        if abs(count) >= endless:
            return "infinity" if count > 0 else "-infinity"
        moment = np.datetime64(count, unit)
        if types.is_date(kind):
            return str(moment.astype("datetime64[D]"))
        return re.sub(r"\.0+$", "", str(moment)) + ("+00:00" if zone else "")

    rows = zip(values, counts, far, strict=True)
    return [written(count) if is_far else value for value, count, is_far in rows]
