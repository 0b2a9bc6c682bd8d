"""A collection's tunings, as its properties and its samples in SQL hold them."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from ...index.kernels import Vectors
from ...index.tuning import Tuning
from ...storage.properties import TUNINGS
from .schema import Schema


class Sample(NamedTuple):
    """The queries that a tuning is fitted to. `own` is as in `Nearest`."""

    queries: Vectors
    own: Sequence[str]

    def packed(self) -> bytes:
        """Of the queries by a stored point it has only their number.

        Their ids and vectors are that point's, and must be gone once it is deleted or replaced.
        """
        others = self.queries[[not id for id in self.own]]
        return b"%d\n%b" % (len(self.own) - len(others), others.astype("<f4").tobytes())


def unpacked_sample(stored: bytes, dim: int) -> tuple[int, Vectors]:
    """How many of its queries were by a stored point, and the others."""
    by_points, _, numbers = stored.partition(b"\n")
    return int(by_points), np.frombuffer(numbers, "<f4").reshape(-1, dim)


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
