"""The vectors that a file has, as a collection describes them, and what is wrong with a value."""

import math
from collections.abc import Mapping
from statistics import mode
from typing import Any

import numpy as np

from ...client.results import Collection
from ...client.vectors import UNNAMED, SparseVector, Value, described, rounded
from ...client.wire import (
    MAX_DIM,
    MAX_MULTI_NUMBERS,
    MAX_SPARSE_ENTRIES,
    MAX_VECTOR_NAME_LENGTH,
    MAX_VECTOR_NAMES,
    Vectors,
)
from ..files.points import FilePoint, OpenedFile, Reject, vector_fault

Settings = Mapping[str, Any]  # of one vector, as `add_vector` takes them


class Schema:
    """The vectors of the collection that a file goes into, once it has that file's too."""

    def __init__(
        self, opened: OpenedFile, found: Collection | None, metric: str | None, dtype: str | None
    ) -> None:
        """`found` is the collection, if it exists. The rest is the user's, for each new vector."""
        self._dtype = {"dtype": dtype} if dtype else {}
        self._metric = metric or opened.description.get("metric") or "cosine"
        self.vectors: dict[str, Settings] = {}
        if opened.dim:
            self.vectors[UNNAMED] = {
                "kind": "dense",
                "dim": opened.dim,
                "metric": self._metric,
                "dtype": dtype or opened.description.get("dtype", "float32"),
            }
        for name, values in opened.sampled.items():
            self.vectors[name] = self._suiting(values, bool(opened.roles.named.holders))
        for name, stated in opened.description.get("vectors", {}).items():
            asked = self._dtype | ({"metric": metric} if metric else {})
            self.vectors[name] = stated | (asked if "dim" in stated else {})
        self.optional = opened.roles.named.optional
        self.absent: list[str] = []  # the collection's vectors that the file does not have
        if found:
            own = {name: about.settings for name, about in found.vectors.items()}
            if found.dim:
                own[UNNAMED] = {
                    "kind": "dense",
                    "dim": found.dim,
                    "metric": found.metric,
                    "dtype": found.dtype,
                }
            made = {name for name in own if found.vectors.get(name, found).embed}
            self.absent = [name for name in own if name not in {*self.vectors, *made}]
            self.vectors.pop(UNNAMED, None)  # it cannot be added
            self.vectors |= own
            self.optional = found.vectors_optional or bool(self.named or made)
        self._may_add_unnamed = not (found or self.optional)

    def __str__(self) -> str:
        labels = {name: f"{name!r}: " if name else "" for name in self.vectors}
        parts = (labels[name] + described(about) for name, about in self.vectors.items())
        return "; ".join(parts) or "no vectors"

    @property
    def named(self) -> dict[str, Settings]:
        return {name: about for name, about in self.vectors.items() if name != UNNAMED}

    def takes_all(self, points: list[FilePoint | Reject]) -> bool:
        """A quick test of many points with just the unnamed vector. If it fails, ask `fault`."""
        plain = [p.vector for p in points if isinstance(p, FilePoint) and not p.vectors]
        dim = self.vectors.get(UNNAMED, {}).get("dim", 0)
        vectors = [vector for vector in plain if vector is not None and len(vector) == dim]
        if len(vectors) < len(points) or not 0 < dim <= MAX_DIM:
            return False
        matrix = np.concatenate(vectors).reshape(-1, dim)
        kept = rounded(matrix, dtype := self.vectors[UNNAMED].get("dtype"))
        fits = np.array_equal(kept, matrix) if dtype == "uint8" else np.isfinite(kept).all()
        return bool(fits and kept.any(axis=1).all())

    def fault(self, point: FilePoint) -> str | None:
        """Why the collection would refuse a point. A sound one's new names are taken in."""
        unnamed = self.vectors.get(UNNAMED)
        new: dict[str, Settings] = {}
        if point.vector is None:
            if not (self.optional or point.vectors):
                return "the vector is missing, and the collection needs one for each point"
        elif unnamed or self._may_add_unnamed:
            unnamed = unnamed or new.setdefault(UNNAMED, self._suiting([point.vector], False))
            if fault := _dense_fault(point.vector, unnamed):
                return fault
        else:
            return "the collection has no unnamed vector. Name one with --named-vector NAME=COLUMN"
        for name, value in point.vectors.items():
            if name not in self.vectors:
                if len(name) > MAX_VECTOR_NAME_LENGTH:
                    return f"a vector's name has over {MAX_VECTOR_NAME_LENGTH} characters"
                new[name] = self._suiting([value], True)
            if fault := _fault(value, new.get(name) or self.vectors[name]):
                return f"{name!r}: {fault}"
        if new and len((self.vectors.keys() | new.keys()) - {UNNAMED}) > MAX_VECTOR_NAMES:
            return f"a collection has at most {MAX_VECTOR_NAMES} named vectors"
        self.vectors |= new
        return None

    def _suiting(self, values: list[Value], is_exact: bool) -> Settings:
        """Unless the shapes are exact, a list of one vector is how a model returned a dense one."""
        arrays = [value for value in values if not isinstance(value, SparseVector)]
        if 2 * len(arrays) <= len(values):
            return {"kind": "sparse"}
        is_multi = any(array.ndim == 2 and (is_exact or len(array) > 1) for array in arrays)
        dim = mode(array.shape[-1] for array in arrays)
        kind = "multi" if is_multi else "dense"
        return {"kind": kind, "dim": dim, "metric": self._metric, **self._dtype}


def _fault(value: Value, about: Settings) -> str | None:
    if isinstance(value, SparseVector) != (about["kind"] == "sparse"):
        return f"the collection takes a {about['kind']} vector there"
    if isinstance(value, SparseVector):
        if len(value.indices) > MAX_SPARSE_ENTRIES:
            return f"the vector has over {MAX_SPARSE_ENTRIES:,} indices"
        if (repeats := value.indices[1:] == value.indices[:-1]).any():
            return f"the vector repeats the index {value.indices[repeats.argmax()]}"
        return None if np.isfinite(value.values).all() else "a value is NaN, or past float32"
    if about["kind"] == "dense" and math.prod(value.shape[:-1]) > 1:
        return f"it is a list of {len(value):,} vectors; the collection takes one"
    if value.size > MAX_MULTI_NUMBERS:
        return f"the vectors have over {MAX_MULTI_NUMBERS:,} numbers"
    return next(filter(None, (_dense_fault(row, about) for row in np.atleast_2d(value))), None)


def _dense_fault(vector: Vectors, about: Settings) -> str | None:
    return vector_fault(vector, about["dim"], about["metric"], about.get("dtype"))
