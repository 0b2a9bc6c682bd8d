"""Vectors of the datatype `uint8`, whose numbers are whole, from 0 to 255.

One that an earlier release made has that `datatype` in its settings, but the dtype float32.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ....index.kernels import Vectors
from ....storage.properties import VECTOR_SETTINGS
from ...errors import ApiError
from .spaces import Space, SparseValue, Value


def vector_settings(properties: Mapping[str, Any], space: Space) -> Mapping[str, Any]:
    """Its `datatype`, `on_disk` and the like, as they were sent."""
    by_part: dict[str, Mapping[str, Any]] = properties.get(VECTOR_SETTINGS, {})
    return by_part.get(str(space.part), {})


def holds_bytes(properties: Mapping[str, Any], space: Space) -> bool:
    """Whether its datatype is `uint8`. Such vectors are never normalised."""
    return "uint8" in (
        vector_settings(properties, space).get("datatype"),
        getattr(space, "dtype", ""),
    )


def in_datatype(properties: Mapping[str, Any], space: Space, value: Value) -> Value:
    """A point's or a query's value; for `uint8`, with its numbers cut down to 0 to 255."""
    if isinstance(value, SparseValue) or not holds_bytes(properties, space):
        return value
    return bytes(_cut(value)) if isinstance(value, bytes) else [bytes(_cut(v)) for v in value]


def require_bytes(space: Space, values: Sequence[Value], places: Sequence[str]) -> None:
    """Raises ApiError for a number that `uint8` would cut. The space checks all the rest."""
    for i, value in enumerate(values):
        if not isinstance(value, SparseValue):
            packed = value if isinstance(value, bytes) else b"".join(value)
            if (np.abs(np.frombuffer(packed, "<f4") - _cut(packed)) > 0).any():  # not for NaN
                wanted = f"whole numbers from 0 to 255, as {space.label} is uint8"
                raise ApiError("invalid_vector", f"{places[i]} must hold {wanted}")


def _cut(vector: bytes) -> Vectors:
    cut: Vectors = np.floor(np.frombuffer(vector, "<f4").clip(0, 255))
    return cut
