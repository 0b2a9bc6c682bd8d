"""What a batch of writes means for one vector name."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ....storage.records import Batch
from ..rows import Numbers
from .spaces import UNNAMED, Space


class VectorChange(NamedTuple):
    """Places are positions among the rows that the batch adds."""

    written: Numbers  # the places that get `values`, in order
    values: Any
    cleared: Numbers  # the places that lose the vector of the row that they replace


def vector_change(space: Space, batch: Batch, places: Mapping[str, int]) -> VectorChange:
    """`places` has the place of each id, if the batch has any parts."""
    parts = {places[id]: v for id, v in batch.parts.get(space.part, {}).items() if id in places}
    given = {place: value for place, value in parts.items() if value is not None}
    written, values = np.fromiter(given, np.int64, len(given)), space.loaded([*given.values()])
    cleared = np.array([place for place in parts if place not in given], np.int64)
    if space.name != UNNAMED:
        return VectorChange(written, values, cleared)
    # The unnamed vector comes with its point, unless it was set later.
    whole, vectors = np.arange(len(batch.ids)), batch.vectors
    if batch.lacking:
        whole = whole[[id not in batch.lacking for id in batch.ids]]
    if parts:
        kept = ~np.isin(whole, list(parts))
        whole = np.concatenate([whole[kept], written])
        vectors = np.concatenate([vectors[kept], np.asarray(values)])
    return VectorChange(whole, vectors, cleared)
