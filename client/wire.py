"""Ids, vectors and metadata in the form in which they travel."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from typing import Any
from uuid import UUID

import jiter
import numpy as np
import orjson
import pybase64
from numpy.typing import ArrayLike, NDArray

from .long_integers import from_json, to_json

Id = str | int | np.integer[Any] | UUID
Vectors = NDArray[np.float32]

# The API's limits.
MAX_ITEMS = 10_000
MAX_DIM = 16_384
STORED_DTYPES = ("float32", "float16", "uint8")
MAX_ID_BYTES = 512
MAX_METADATA_BYTES = 1 << 20
MAX_DEPTH = 32
MAX_VECTOR_NAMES = 64
MAX_VECTOR_NAME_LENGTH = 200
MAX_SPARSE_ENTRIES = 1 << 17
MAX_MULTI_NUMBERS = 1 << 20

BATCH_BYTES = 8 << 20  # a commit's fixed cost is small by here, and both ends' memory still is
PIECE_BYTES = 1 << 18  # written to the socket at a time; it stays in the CPU's cache
_OPTIONS = orjson.OPT_NON_STR_KEYS | orjson.OPT_PASSTHROUGH_DATETIME


class AtMost(int):
    """A page's `limit` that no user chose, so it gives way to the server's limits."""


class Packed(bytes):
    """Little-endian float32. In JSON it is base64."""


def float32(values: ArrayLike) -> Vectors:
    """A value past float32 becomes infinite, which is refused where its place can be named."""
    array = np.asarray(values)
    if array.dtype == "<f4":
        return array
    if array.dtype.kind not in "fiubO":
        raise ValueError(f"a vector holds real numbers, not {array.dtype}")
    with np.errstate(over="ignore"):
        return array.astype("<f4")


def matrix(vectors: ArrayLike) -> NDArray[Any]:
    """Rows of numbers, not yet converted: they may be many, and mapped from a file."""
    array = np.asarray(vectors)
    if array.ndim == 1 and array.dtype.hasobject:  # a pandas column of lists
        array = np.array(array.tolist())
    if array.ndim != 2 and array.shape != (0,):
        raise ValueError(f"vectors must have the shape (count, dim), not {array.shape}")
    return array


def pack(vector: ArrayLike) -> Packed:
    """One vector. A matrix of one row counts as a vector."""
    array = float32(vector)
    if array.ndim != 1 and array.shape[:-1] != (1,):
        raise ValueError(f"a vector must have the shape (dim,), not {array.shape}")
    return Packed(array.tobytes())


def unpack(vectors: Sequence[str | bytes]) -> Vectors:
    """A matrix with a row for each vector, which is packed, or that in base64."""
    parts = (pybase64.b64decode(each) if isinstance(each, str) else each for each in vectors)
    return np.frombuffer(bytearray().join(parts), "<f4").reshape(len(vectors), -1 if vectors else 0)


def id_text(id: Id) -> str:
    """An id as the string under which it is stored. Raises ValueError for any other type."""
    if isinstance(id, bool) or not isinstance(id, str | int | np.integer | UUID):
        raise ValueError(f"an id is a string or an integer, not {id!r}")
    return str(id)


def id_texts(ids: Iterable[Id]) -> list[str]:
    """As `id_text` for each. A lone string is refused, or each letter would be an id."""
    if isinstance(ids, str | bytes):
        raise ValueError(f"ids must be a list; for one id, write [{ids!r}]")
    return list(map(id_text, ids))


def encode_point(id: str, vector: Vectors, metadata: bytes | None) -> bytes:
    """One item of an insert's `points`. The metadata is JSON already."""
    packed = pybase64.b64encode(vector.tobytes())
    return b'{"id":%b,"vector":"%b","metadata":%b}' % (dumps(id), packed, metadata or b"{}")


@dataclass(frozen=True)
class ListBody:
    """A body around a list of encoded items, which is sent in pieces.

    Joined whole it would be copied four times on its way, and httpx would keep it in a reference
    cycle until the next full garbage collection.
    """

    opening: bytes
    items: list[bytes]
    closing: bytes

    @property
    def size(self) -> int:
        commas = max(len(self.items) - 1, 0)
        return len(self.opening) + sum(map(len, self.items)) + commas + len(self.closing)

    def __iter__(self) -> Iterator[bytes]:
        step = max(len(self.items) * PIECE_BYTES // self.size, 1)
        for start in range(0, len(self.items) or 1, step):
            before = b"," if start else self.opening
            after = b"" if start + step < len(self.items) else self.closing
            yield b"".join([before, b",".join(self.items[start : start + step]), after])


def loads(text: bytes) -> Any:
    """Parses JSON. Unlike orjson, it keeps integers of any size."""
    try:
        return jiter.from_json(text)
    except ValueError as error:
        if not str(error).startswith("number out of range"):  # jiter stops at 4,300 digits
            raise
    try:
        return from_json(text)
    except RecursionError:
        raise ValueError("it is nested too deeply") from None


def dumps(value: Any) -> bytes:
    """JSON of users' data. NaN, which is how NumPy and pandas say "absent", becomes null."""
    try:
        return orjson.dumps(value, _plain, _OPTIONS)
    except orjson.JSONEncodeError:  # an integer past 64 bits, or a fault that json names better
        return _slowly(from_json(_slowly(value), parse_constant=lambda _: None))


def dumps_keeping_nan(value: Any) -> bytes:
    """JSON in which NaN stays, so that the server refuses it and does not take it for null."""
    try:
        text = orjson.dumps(value, _plain, _OPTIONS)
    except orjson.JSONEncodeError:
        return _slowly(value)
    return _slowly(value) if b"null" in text else text


def _slowly(value: Any) -> bytes:
    return to_json(value, default=_plain, ensure_ascii=False, separators=(",", ":")).encode()


def nesting(value: Any) -> int:
    """How many lists and objects deep a value goes: 0 for a number or a string."""
    if isinstance(value, dict):
        value = list(value.values())
    return 1 + max(map(nesting, value), default=0) if isinstance(value, list) else 0


def _plain(value: Any) -> Any:
    if isinstance(value, Packed):
        return pybase64.b64encode_as_string(value)
    if isinstance(value, np.floating):  # 0.1 as a float32 is to stay 0.1
        return float(str(value))
    if isinstance(value, np.datetime64) and (unit := np.datetime_data(value.dtype)[0]) in "YMh":
        value = value.astype("M8[m]" if unit == "h" else "M8[D]")  # "2026-06" is no time
    if isinstance(value, np.datetime64 | np.timedelta64):
        return None if np.isnat(value) else str(value)
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray):
        if value.dtype.kind not in "fMm":
            return value.tolist()
        return list(value) if value.ndim else value[()]
    if isinstance(value, date | time):
        return _iso(value) if value == value else None  # pandas' NaT
    if isinstance(value, timedelta):
        return value.total_seconds()
    if isinstance(value, Decimal):
        fits = value.is_finite() and value.adjusted() < MAX_METADATA_BYTES
        return int(value) if fits and value == value.to_integral_value() else float(value)
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            return pybase64.b64encode_as_string(value)
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, tuple | set | frozenset):
        return list(value)
    if isinstance(value, UUID):
        return str(value)
    if hasattr(value, "to_list"):  # a Series or an Index, of pandas or Polars
        return value.to_list()
    raise TypeError(f"a value of type {type(value).__name__} has no JSON form")


def _iso(value: date | time) -> str:
    if isinstance(value, datetime) and (offset := value.utcoffset()) and offset.seconds % 60:
        value = value.astimezone(UTC)  # old local times have such zones, and RFC 3339 has not
    return value.isoformat()
