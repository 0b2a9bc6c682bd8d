"""Reading one cell as an id, a number or a vector."""

import ast
import base64
import re
import reprlib
import struct
from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal
from functools import lru_cache
from itertools import starmap
from typing import Any
from uuid import UUID

import numpy as np
import orjson

from ...client.long_integers import from_json, to_json
from ...client.wire import MAX_DIM, Vectors, float32
from .records import packed
from .records.paths import is_spark_vector, is_sparse
from .table import RowError

# 1,234.5 or 1.234,5: a fraction shows that the other mark parts thousands.
_THOUSANDS = r"[1-9]\d{0,2}(?:(?:[,'\xa0\u202f]\d{3})+\.|(?:[.'\xa0\u202f]\d{3})+,)\d+"
_NUMBER = re.compile(
    rf"[-+−]?(?:(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?|nan|inf(?:inity)?|{_THOUSANDS})", re.I
)
_FLOAT32 = np.dtype("<f4")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")  # 1,234: a fraction, or thousands?
ROUNDED_ID = re.compile(r"\d[.,]\d+E\+\d\d")  # as a spreadsheet shows a long number
# What NumPy, PyTorch, Postgres and R print around the numbers.
_WRAPPING = re.compile(
    r",\s*(?:dtype|device|grad_fn|requires_grad|shape)=.*|\b[A-Za-z][\w.]*\(|[\[\](){}'\"]", re.S
)
_BRACKETED = re.compile(r"(?:[\w.]+\(\[|c\(|[\[({]).*[\])}]", re.S)
_SEVERAL_LISTS = re.compile(r"\][\s,]*\[")
SPARSEVEC = re.compile(r"\{((?:\d{1,9}:[^,:{}]+,?)*+)}/(\d{1,9})")  # pgvector's; it counts from 1
_BYTEA = re.compile(r"\\x(?:[0-9a-fA-F]{2})++")
_PRINTED_BYTES = re.compile(rb"\[[-+\d.,eE \n]{6,}]")
_BASE64 = re.compile(r"(?=.*[A-Za-z+/])(?:[A-Za-z0-9+/]{4})+(?:[A-Za-z0-9+/]{2}[A-Za-z0-9+/=]=)?")


def id_of(value: Any) -> str:
    """A cell as the text of an id. Raises RowError unless it is text or an exact whole number."""
    if type(value) is int or isinstance(value, str):
        return str(value)
    if isinstance(value, bytes):
        return binary_id(value)
    if isinstance(value, int | np.integer | UUID | Decimal) and not isinstance(value, bool):
        return str(value)
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return str(int(value))  # pandas turns a column of integers into floats at its first gap
    if value is None:
        raise RowError("the id is missing")
    raise RowError(f"the id {reprlib.repr(value)} is neither text nor an exact whole number")


def binary_id(raw: bytes) -> str:
    """Bytes as the text that they spell. Failing that, 16 are a UUID, and others are in hex."""
    text = raw.decode("utf-8", "surrogateescape")
    if text.isprintable():
        return text
    if len(raw) == 16:
        return str(UUID(bytes=raw))
    return text if text.encode(errors="replace") == raw and min(text) >= "\t" else raw.hex()


def is_number(value: Any) -> bool:
    """Whether a cell is a number, or the text of one with a decimal point or comma."""
    if isinstance(value, str):
        return _NUMBER.fullmatch(value.strip()) is not None
    return isinstance(value, int | float | Decimal | np.number) and not isinstance(value, bool)


def decimal_mark_of(cell: str) -> str | None:
    """The decimal mark that a cell proves, if it proves one."""
    if is_number(cell) and not _GROUPED.fullmatch(cell):
        return next((char for char in reversed(cell) if char in ".,"), None)
    return None


def is_vector(value: Any) -> bool:
    """Whether a cell was meant as a vector, sound or not."""
    if isinstance(value, np.ndarray):
        return value.dtype.kind in "fiu" and value.size > 0
    if isinstance(value, list | tuple):
        return len(value) > 0 and (is_number(value[0]) or is_vector(value[0]))
    if not isinstance(value, str) or is_number(value):
        return is_spark_vector(value)
    if SPARSEVEC.fullmatch(value):
        return True
    words = re.findall(r"[^\s,;|]+", _WRAPPING.sub(" ", value[:200]))[:3]
    if not (words and all(is_number(word) or word in ("...", "…") for word in words)):
        return False
    if _BRACKETED.fullmatch(value.strip()):
        return True
    fraction = "." in value or re.search(r"\d,\d+[\s;|]", value)
    return len(words) > 1 and bool(fraction)


def printed_structure(cell: str, python_too: bool = True) -> Any:
    """The list or object that JSON or Python printed into a cell, or None."""
    faults = suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError)
    if cell.startswith(("[", "{")):
        with faults:
            return from_json(cell)
        if python_too and not re.search(r"['\"]\s+['\"]", cell):  # it would join NumPy's ['a' 'b']
            with faults:
                (value,) = ast.literal_eval(f"({cell},)")  # so that a "#" after it is no comment
                return from_json(to_json(value))  # refuses what JSON cannot hold
    return None


def bytes_of(value: Any) -> bytes | None:
    """The bytes in a cell: as they are, in base64, or as Postgres prints a bytea."""
    if isinstance(value, bytes):
        return None if _PRINTED_BYTES.fullmatch(value) else value
    if not isinstance(value, str):
        return None
    text = value.strip()
    if _BYTEA.fullmatch(text):
        return bytes.fromhex(text[2:])
    if len(text) >= 8 and text[0] != "[" and _BASE64.fullmatch(text) and not is_number(text):
        return base64.b64decode(text)
    return None


def vectors_of(column: list[Any], dtype: str | None) -> list[Vectors]:
    """As `vector_of` for each, and quick if all are lists of one length, or the JSON of such."""
    with suppress(struct.error, ValueError, TypeError, OverflowError, IndexError):
        # Without a point, the commas may be decimal marks.
        rows = [orjson.loads(v) if type(v) is str and "." in v else v for v in column]
        if {*map(type, rows)} == {list} and {type(row[0]) for row in rows} <= {float, int}:
            raw = b"".join(starmap(_packer(len(rows[0])).pack, rows))
            return list(np.frombuffer(raw, _FLOAT32).reshape(len(rows), -1))
    return [vector_of(value, dtype) for value in column]


def vector_of(value: Any, dtype: str | None = None) -> Vectors:
    """The vector in one cell: an array, a list, either of them printed, or bytes of `dtype`."""
    if isinstance(value, str | bytes):
        if (raw := bytes_of(value)) is not None:
            return vector_of(packed.unpack(raw, dtype))
        return _printed(value.strip() if isinstance(value, str) else value.decode())
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiub":
        if value.ndim > 1 and value.size != max(value.shape):
            raise RowError(f"the vector has the shape {value.shape}; it must be flat")
        return float32(value).ravel()
    if isinstance(value, list | tuple | np.ndarray):
        nested = len(value) == 1 and isinstance(value[0], list | np.ndarray)
        return vector_of(value[0]) if nested else numbers(value)
    if is_spark_vector(value):
        values = vector_of(value["values"])
        return _spread(value["indices"], values, value["size"]) if is_sparse(value) else values
    if value is None:
        raise RowError("the vector is missing")
    raise RowError(f"the vector is {reprlib.repr(value)}, not a list of numbers")


def numbers(values: Sequence[Any] | Vectors, decimal: str | None = None) -> Vectors:
    """A vector from one value a dimension, each a number or its text."""
    try:
        first = values[0]
        listed = _parsed(values, decimal) if isinstance(first, str) else values
        if not isinstance(first, bool | np.ndarray):
            return np.frombuffer(_packer(len(values)).pack(*listed), _FLOAT32)
    except (struct.error, ValueError, TypeError, OverflowError, IndexError):
        pass  # the slow way names the fault
    return float32([_number(value, place, decimal) for place, value in enumerate(values)])


@lru_cache(8)
def _packer(count: int) -> struct.Struct:
    """It turns a list into float32 several times as fast as NumPy does."""
    return struct.Struct(f"<{count}f")


def _parsed(texts: Any, decimal: str | None) -> Any:
    """JSON's parser reads them all in one call, if they are written its way."""
    joined = "\0".join(texts) if decimal == "," else ",".join(texts)
    if decimal == ",":
        joined = joined.replace(".", "?").replace(",", ".").replace("\0", ",")
    if "u" not in joined and "a" not in joined:  # true and false would pass for numbers
        with suppress(orjson.JSONDecodeError):
            return orjson.loads(f"[{joined}]")
    return map(float, joined.split(","))


def _number(value: Any, place: int, decimal: str | None) -> float:
    if value is None or (isinstance(value, str) and not value.strip()):
        raise RowError(f"value {place} of the vector is missing")
    if not is_number(value):
        shown = value.tolist() if isinstance(value, np.ndarray) else value
        raise RowError(f"value {place} of the vector is {reprlib.repr(shown)}, not a number")
    text = str(value).strip().replace("−", "-")
    grouped = _GROUPED.fullmatch(text)
    if grouped and isinstance(value, str) and grouped[1] != (decimal or "."):
        raise RowError(
            f"value {place} of the vector, {text}, may be a fraction or thousands. "
            "Name the decimal mark with --decimal, and write no thousands separator"
        )
    return float_of(text)


def float_of(text: str) -> float:
    """The value of text that `is_number`, with its last mark as the decimal one."""
    return float(re.sub(r"[.,](?=.*[.,])|['\s]", "", text).replace(",", ".").replace("−", "-"))


def entries(sparsevec: re.Match[str]) -> tuple[list[int], Vectors]:
    """The indices, from 0, and the values in a match of SPARSEVEC."""
    pairs = re.findall(r"(\d+):([^,]+)", sparsevec[1])
    return [int(place) - 1 for place, _ in pairs], numbers([value for _, value in pairs])


def _spread(places: Sequence[int], values: Vectors, size: int) -> Vectors:
    """A sparse vector with its zeros written out."""
    if not (isinstance(size, int) and 0 < size <= MAX_DIM):
        raise RowError(f"the vector has {size} values; a vector has 1 to {MAX_DIM:,}")
    if len(places) != len(values) or not all(place in range(size) for place in map(int, places)):
        raise RowError(f"the sparse vector's indices do not fit its values and its size, {size:,}")
    vector = np.zeros(size, np.float32)
    vector[list(map(int, places))] = values
    return vector


def _printed(text: str) -> Vectors:
    if text in ("", "\\N"):
        raise RowError("the vector is missing")
    if sparse := SPARSEVEC.fullmatch(text):
        return _spread(*entries(sparse), int(sparse[2]))
    if "." in text and text[0] + text[-1] in ("[]", "{}", "()"):
        with suppress(orjson.JSONDecodeError):
            return vector_of(orjson.loads(f"[{text[1:-1]}]"))
    if "..." in text or "…" in text:
        raise RowError(
            "the vector was printed with '...' in place of most of its values, which are lost. "
            "Save it again in full, as with array.tolist()"
        )
    if sum(map(text.count, "[({")) != sum(map(text.count, "])}")):
        raise RowError("the vector is cut short: its brackets do not close")
    if _SEVERAL_LISTS.search(text):
        raise RowError("the cell holds several vectors; it must hold one")
    bare = _WRAPPING.sub(" ", text).strip().rstrip(",;")
    words = re.split(r"\s*[;|]\s*|,?\s+", bare) if "," in bare and "." not in bare else []
    if len(words) > 1 and all(word.count(",") <= 1 for word in words):
        return numbers(words, ",")  # "0,5 0,25": these commas are decimal marks
    spaced = not any(separator in bare for separator in ",;|")
    return numbers(bare.split() if spaced else re.split(r"[,;|]", bare))
