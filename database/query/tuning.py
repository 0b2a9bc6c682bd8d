"""The reads that fit a tuning to some queries, and that check it against others."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import NamedTuple

import numpy as np

from ...index.analysis.tuner import (
    HITS_AT_ONCE,
    Scores,
    Trial,
    basis_of,
    fitted,
    scored,
    try_ways,
    ways_to_try,
)
from ...index.tuning import Basis, Efforts, Tuning
from ..errors import ApiError
from ..runtime.deadlines import checkpoint
from ..runtime.threads import ANALYSING, DESCRIBING, SAMPLING, Lane
from ..state.points import Include
from ..state.state import State
from ..state.tunings import Sample, unpacked_sample
from ..state.vectors.spaces import DenseSpace
from .evaluation import SomePoints
from .lookup import Get
from .plan import Plan, Read, Version
from .ranking.nearest import own_slots


class Standing(NamedTuple):
    """How a vector's index stands."""

    basis: Basis
    builds: tuple[int, ...]  # differs after any rebuild that changes it
    awaits_links: bool
    awaits_rebuild: bool


@dataclass(slots=True)
class Look(Plan[Standing, Standing]):
    lane = DESCRIBING

    space: DenseSpace
    rebuilds: int = 0  # that have been asked for

    def run(self, state: State) -> Standing:
        view, reason = state.view(self.space), state.index(self.space).reason_to_rebuild(idle=True)
        builds = state.rebuilds, view.built_rows, view.layout.fitted_to
        is_due = bool(reason) or state.rebuilds < self.rebuilds
        return Standing(basis_of(view, state.host.shards), builds, view.unlinked > 0, is_due)

    def merge(self, parts: Sequence[Standing]) -> Standing:
        bases, builds, links, rebuilds = zip(*parts, strict=True)
        points, linked = fmean(b.points for b in bases), max(b.linked for b in bases)
        basis = bases[0]._replace(points=points, linked=linked)
        return Standing(basis, sum(builds, ()), any(links), any(rebuilds))


@dataclass(slots=True)
class RestoreSample(Read[Sample]):
    """From `Sample.packed`. Points that were `asked_by` lately, or else any, make up its number."""

    space: DenseSpace
    stored: bytes
    asked_by: Sequence[str]

    async def answer(self, version: Version) -> Sample:
        space = self.space
        count, others = unpacked_sample(self.stored, space.dim)
        ids = [*self.asked_by[:count], *await version.run(SomePoints(space, count))]
        points = await Get(ids, Include(vectors=(space.name,))).answer(version)
        found = zip(points.ids, points.vectors[space.name], strict=True)
        chosen = dict([(id, vector) for id, vector in found if vector][:count])
        queries = np.vstack([others, space.unpacked([*chosen.values()])])
        return Sample(queries, [""] * len(others) + [*chosen])


@dataclass(slots=True)
class FitTuning(Read[Tuning]):
    is_long = True

    space: DenseSpace
    sample: Sample
    k: int
    recall: float

    async def answer(self, version: Version) -> Tuning:
        space, (queries, own), k, recall = self.space, self.sample, self.k, self.recall
        basis = (await version.run(Look(space))).basis
        if not basis.points:
            raise ApiError("invalid_request", f"{space.label} has no points to tune with")
        ways, step, scores = ways_to_try(recall, basis), max(1, HITS_AT_ONCE // k), []
        for at in range(0, len(queries), step):
            some = Sample(queries[at : at + step], own[at : at + step])
            scores.append(await version.run(TryWays(space, some, k, recall, ways)))
        return fitted(queries, scores, space.metric, k, recall, basis)


@dataclass(slots=True)
class TryWays(Plan[Trial, Scores]):
    """With no `ways`, it tries the one that live queries take."""

    space: DenseSpace
    sample: Sample
    k: int
    recall: float
    ways: Sequence[Efforts] = ()
    true_recall: float = 1

    @property
    def lane(self) -> Lane:
        return ANALYSING if self.ways else SAMPLING

    def run(self, state: State) -> Trial:
        name, k, recall = self.space.name, self.k, self.recall
        return try_ways(
            state.view(self.space),
            self.sample.queries,
            own_slots(state, name, self.sample.own),
            k,
            recall,
            self.ways or [state.efforts(name, k, recall)],
            true_recall=self.true_recall,
            shards=state.host.shards,
            checkpoint=checkpoint,
        )

    def merge(self, parts: Sequence[Trial]) -> Scores:
        return scored(parts)
