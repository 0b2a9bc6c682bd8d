"""A collection's tunings, as its properties and its samples in SQL hold them."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...index.kernels import Vectors
from ...index.tuning import Tuning
from ...storage.properties import TUNINGS
from .schema import Schema


class Sample(NamedTuple):
    """The queries that a tuning is fitted to. `own` is as in `Nearest`."""

    queries: Vectors
    own: Sequence[str]

    def packed(self, are_stored: NDArray[np.bool_]) -> bytes:
        """It has only the number of the queries by an id, and of those that are a stored vector.

        They are a point's data, which must be gone once that is deleted or replaced.
        """
        by_id = np.array([*map(bool, self.own)])
        others = self.queries[~(by_id | are_stored)].astype("<f4").tobytes()
        return b"%d %d\n%b" % (by_id.sum(), (are_stored & ~by_id).sum(), others)


def unpacked_sample(stored: bytes, dim: int) -> tuple[int, int, Vectors]:
    """The two numbers of `Sample.packed`, and the other queries."""
    head, _, numbers = stored.partition(b"\n")
    by_id, copies = map(int, head.split())
    return by_id, copies, np.frombuffer(numbers, "<f4").reshape(-1, dim)


def tunings_of(schema: Schema) -> dict[str, Tuning]:
    """By a vector's name, with those that were withdrawn. One that is unreadable is none."""
    found = {}
    if stored := schema.properties.get(TUNINGS):
        for name, space in schema.spaces.items():
            with suppress(LookupError, TypeError, ValueError):
                found[name] = Tuning.of(stored[str(space.part)])
    return found


def with_tunings(schema: Schema, tunings: Mapping[str, Tuning]) -> dict[str, Any]:
    """The properties with those in place of its own."""
    stored = {str(schema.spaces[name].part): asdict(each) for name, each in tunings.items()}
    others = {key: value for key, value in schema.properties.items() if key != TUNINGS}
    return others | ({TUNINGS: json.loads(json.dumps(stored))} if stored else {})
