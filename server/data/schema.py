"""Which vectors a collection's points have."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...index.kernels import Vectors
from ...index.vectors.checks import VectorError, checked
from ...storage.records import VECTOR_PART, CollectionRecord
from ..errors import ApiError, quoted

UNNAMED = ""  # the name of the vector that a collection's `dim` and `metric` describe


@dataclass(frozen=True)
class VectorSpace:
    """What one vector name stands for. A value of it travels as bytes: little-endian float32."""

    collection: str
    name: str
    part: int  # its number in storage
    dim: int
    metric: str

    def matrix(self, packed: Sequence[bytes], place: str) -> Vectors:
        """The values as rows that are fit to index. `place` names one, given its position."""
        size = 4 * self.dim
        for i, vector in enumerate(packed):
            if len(vector) != size:
                raise ApiError(
                    "dimension_mismatch",
                    f"{place.format(i)} has {len(vector) // 4} values; "
                    f"{quoted(self.collection)} takes {self.dim}",
                )
        try:
            return checked(self.unpacked(packed), self.dim, self.metric)
        except VectorError as error:
            raise ApiError("invalid_vector", f"{place.format(error.row)} {error.reason}") from None

    def unpacked(self, packed: Sequence[bytes]) -> Vectors:
        """As `matrix`, for values that have been checked."""
        return np.frombuffer(b"".join(packed), "<f4").reshape(-1, self.dim)


@dataclass(frozen=True)
class Schema:
    """What a collection's record says of its points."""

    spaces: Mapping[str, VectorSpace]
    properties: Mapping[str, Any]  # what an API keeps about it

    @classmethod
    def of(cls, record: CollectionRecord) -> "Schema":
        """Reads a record."""
        unnamed = VectorSpace(record.name, UNNAMED, VECTOR_PART, record.dim, record.metric)
        return cls({UNNAMED: unnamed}, record.properties)
