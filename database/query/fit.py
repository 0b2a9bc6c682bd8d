"""Learns to predict a field from the vectors. Each step of the fit is one trip to the shares."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from xxhash import xxh3_64_intdigest

from ...index.analysis.regression import Examples, Fit, FitError, Step, fitting
from ...index.kernels import Rows
from ...index.memory import reading_through
from ..errors import ApiError, quoted
from ..filters.paths import Path, joined_field
from ..filters.slices import BLOCK, Words, id_hashes
from ..filters.tree import Filter, HasVector, all_of
from ..runtime.deadlines import checkpoint
from ..runtime.threads import ANALYSING
from ..state.rows import Numbers
from ..state.state import State
from ..state.vectors.spaces import DenseSpace
from .plan import Plan, Read, Version

LARGEST_TARGET = 1e30  # the weights must fit float32, in which a direction travels
FEW_KINDS = 20  # of example: with fewer, keeping copies together could leave a fold empty


@dataclass(slots=True)
class FitField(Read[Fit]):
    """From the points that pass the filter, have the vector, and have a number or a boolean."""

    is_long = True

    space: DenseSpace
    path: Path
    filter: Filter | None
    sparse: bool
    copies_together: bool = True  # in one fold, or each would be predicted by another, and raise r2

    async def answer(self, version: Version) -> Fit:
        """Raises ApiError if those points do not allow a fit."""
        kinds = np.unique(np.concatenate(await version.run(_Trip(self, _some_kinds))))
        fit = replace(self, copies_together=len(kinds) >= FEW_KINDS)
        steps = fitting(self.space.dim, self.sparse, checkpoint)
        try:
            step = next(steps)
            while not isinstance(step, Fit):
                parts = await version.run(_Trip(fit, step))
                step = await version.runtime.threads.on(ANALYSING, steps.send, parts)
        except FitError as error:
            raise self._refusal(str(error)) from None
        return step

    def examples(self, state: State) -> Examples:
        vectors, log = state.view(self.space).vectors, state.rows.log
        slots = state.slots[self.space.name].slot_of_row
        wanted = state.passing(all_of(self.filter, HasVector(self.space.name)))
        rows, targets = log.matcher.field(self.path, wanted.size).numbers(wanted)
        if np.bincount(rows).max(initial=0) > 1:
            raise self._refusal("has several values in some points; a fit needs one in each")
        if np.abs(targets).max(initial=0) > LARGEST_TARGET:
            raise self._refusal(f"has a value past {LARGEST_TARGET:g}, which is too large to fit")
        if self.copies_together:
            hashes = self._vector_hashes(state, rows) + targets.view(np.uint64)
        else:
            hashes = id_hashes(log.ids, state.rows.size, log.remembered)[rows]
        halved = (hashes >> np.uint64(1)).astype(np.int64)
        return Examples(vectors, slots[rows].astype(np.int64), targets, halved, checkpoint)

    def _vector_hashes(self, state: State, rows: Numbers) -> Words:
        """Cached for later trips. 0 stands for a hash that is not known yet."""
        vectors, slots = state.view(self.space).vectors, state.slots[self.space.name].slot_of_row
        remembered, key = state.rows.log.remembered, (FitField, self.space.part)
        version, known = remembered.get(key, (None, None))
        if version != state.record.version:
            known = np.zeros(state.rows.size, np.uint64)
            remembered[key] = state.record.version, known
        missing = rows[known[rows] == 0]
        for start in range(0, len(missing), BLOCK):
            checkpoint()
            some = missing[start : start + BLOCK]
            known[some] = [xxh3_64_intdigest(vectors[slot]) for slot in slots[some].tolist()]
        hashes: Words = known[rows]
        return hashes

    def _refusal(self, reason: str) -> ApiError:
        field = joined_field(map(str, self.path))
        return ApiError("invalid_request", f"the field {quoted(field)} {reason}")


def _some_kinds(examples: Examples) -> Rows:
    return np.unique(examples.hashes)[:FEW_KINDS]


@dataclass(slots=True)
class _Trip(Plan[Any, Sequence[Any]]):
    lane = ANALYSING

    fit: FitField
    step: Step

    def run(self, state: State) -> Any:
        examples = self.fit.examples(state)
        is_most = 4 * len(examples.rows) > len(examples.vectors)
        with reading_through(*[examples.vectors] * is_most):
            return self.step(examples)

    def merge(self, parts: Sequence[Any]) -> Sequence[Any]:
        return parts
