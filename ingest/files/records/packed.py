"""Vectors as bytes, which do not say what type their numbers have."""

import io
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....client.wire import Vectors, float32
from ..table import FileError, RowError

DTYPES = {
    "float32": "<f4",
    "float16": "<f2",
    "bfloat16": "<u2",
    "float64": "<f8",
    "int8": "i1",
    "uint8": "u1",
    "float32be": ">f4",
}
NPY_MAGIC = b"\x93NUMPY"
_FEWEST_VALUES = 4  # fewer could look like another type by chance
_BINADE = 1 << 7  # what doubling a float32 adds to its upper half


def _from_bfloat16(halves: NDArray[Any]) -> Vectors:
    """NumPy has no bfloat16, which is the upper half of a float32."""
    return float32((halves.astype("<u4") << 16).view("<f4"))


def unpack(raw: bytes, dtype: str | None) -> NDArray[Any]:
    """The numbers in `raw`: of `dtype`, or else float32, unless `numpy.save` wrote them."""
    if raw.startswith(NPY_MAGIC):
        try:
            return np.lib.format.read_array(io.BytesIO(raw), allow_pickle=False)
        except (ValueError, SyntaxError, MemoryError) as error:
            raise RowError(f"the vector is a NumPy array that cannot be read: {error}") from None
    dtype = dtype or "float32"
    if len(raw) % np.dtype(DTYPES[dtype]).itemsize:
        raise RowError(
            f"the vector's {len(raw)} bytes are not a whole number of {dtype} values (see --dtype)"
        )
    values = np.frombuffer(raw, DTYPES[dtype])
    return _from_bfloat16(values) if dtype == "bfloat16" else float32(values)


def check_float32(column: str, sample: list[bytes]) -> None:
    """Raises FileError if the bytes of these vectors look more like another type than float32."""
    raw = b"".join(cell for cell in sample if not (len(cell) % 4 or cell.startswith(NPY_MAGIC)))
    if likely := _other_type(raw):
        raise FileError(
            f"the bytes in {column!r} look like {likely}, and not like float32. "
            f"Name their type with --dtype: {', '.join(DTYPES)}"
        )


def _other_type(raw: bytes) -> str | None:
    sizes, swapped = _magnitudes(raw, "<f4"), _magnitudes(raw, ">f4")
    filled = sizes[sizes > 0]
    if len(filled) < _FEWEST_VALUES:
        return None
    if np.mean(_is_ordinary(filled)) < 0.75 and _is_ordinary(swapped[swapped > 0]).all():
        return "float32be or a 16-bit type" if _are_halves(raw) else "float32be"
    if _are_halves(raw):
        return "float16 or bfloat16"
    if _are_doubles(sizes):
        return "float64"
    return "int8 or uint8" if np.mean(filled > 1e15) > 0.1 or np.median(filled) < 1e-25 else None


def _magnitudes(raw: bytes, dtype: str) -> NDArray[Any]:
    values = np.frombuffer(raw, dtype)
    return np.abs(np.where(np.isfinite(values), values, 0))


def _is_ordinary(sizes: NDArray[Any]) -> NDArray[np.bool_]:
    return (sizes > 1e-12) & (sizes < 1e12)


def _are_halves(raw: bytes) -> bool:
    """The lower half of a float32 is noise or zero. In 16-bit data it is like the upper half."""
    halves = np.frombuffer(raw, "<u2") & 0x7FFF
    lower, upper = (half[half > 0] for half in (halves[::2], halves[1::2]))
    if min(len(lower), len(upper)) < _FEWEST_VALUES or 4 * len(lower) < len(upper):
        return False
    least, most = np.percentile(upper, [2, 98]) + np.array([-4, 4]) * _BINADE
    by_chance = (most - least) / 0x8000
    return bool(np.mean((lower >= least) & (lower <= most)) > max(0.7, (1 + by_chance) / 2))


def _are_doubles(sizes: NDArray[Any]) -> bool:
    """Read as float32, a float64 of 1e-14 to 1e14 is noise or zero, then 0.03 to 64."""
    lower, upper = (word[word > 0] for word in (sizes[::2], sizes[1::2]))
    if len(upper) < _FEWEST_VALUES or np.mean((upper > 0.03) & (upper < 64)) < 0.95:
        return False
    return not len(lower) or bool(np.mean(_is_ordinary(lower)) < 0.75)
