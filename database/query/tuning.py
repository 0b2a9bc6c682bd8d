"""The reads that fit a tuning to some queries, and that check it against others."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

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
from ...index.kernels import Vectors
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

COMPARED_BYTES = 1 << 20  # between two checkpoints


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
class AreStored(Plan[NDArray[np.bool_], NDArray[np.bool_]]):
    """For each query, whether the index holds that very vector."""

    lane = ANALYSING

    space: DenseSpace
    queries: Vectors

    def run(self, state: State) -> NDArray[np.bool_]:
        stored = state.view(self.space).vectors
        with np.errstate(all="ignore"):
            asked = [query.tobytes() for query in self.queries.astype(stored.dtype)]
        others, step = set(asked), COMPARED_BYTES // len(asked[0])
        for start in range(0, len(stored), step):
            checkpoint()
            others.difference_update(map(np.ndarray.tobytes, stored[start : start + step]))
        return np.array([query not in others for query in asked])

    def merge(self, parts: Sequence[NDArray[np.bool_]]) -> NDArray[np.bool_]:
        return np.asarray(np.any(parts, axis=0))


@dataclass(slots=True)
class RestoreSample(Read[Sample]):
    """From `Sample.packed`. Points `asked_by` lately, or else any, stand in for its own."""

    space: DenseSpace
    stored: bytes
    asked_by: Sequence[str]

    async def answer(self, version: Version) -> Sample:
        space = self.space
        by_id, copies, others = unpacked_sample(self.stored, space.dim)
        ids = [*self.asked_by[:by_id], *await version.run(SomePoints(space, by_id + copies))]
        points = await Get(ids, Include(vectors=(space.name,))).answer(version)
        found = zip(points.ids, points.vectors[space.name], strict=True)
        chosen = dict([(id, vector) for id, vector in found if vector][: by_id + copies])
        queries = np.vstack([space.unpacked([*chosen.values()]), others])
        own = [*chosen][:by_id]
        return Sample(queries, own + [""] * (len(queries) - len(own)))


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
