"""Queries as they go to the shards, each shard's part of the answers, and merging the parts."""

from collections.abc import Sequence, Set
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from ...index.kernels import Reals
from ...index.results import PLANS, Found
from ..api.native.requests import Part as Included
from ..api.native.requests import QueryOptions
from ..data.filters.tree import Filter
from ..data.state import Matrix, State
from .results import Effort, Hits, Points

ENCLOSED_BYTES = 1 << 20  # past this, the front fetches only what survives the merge


class Goal(NamedTuple):
    """The options of a query without the rest of its request. Equal ones are searched together."""

    k: int
    recall: float
    exact: bool = False
    filter: Filter | None = None
    max_distance: float | None = None
    include: frozenset[Included] = frozenset()

    @classmethod
    def of(cls, o: QueryOptions) -> "Goal":
        return cls(o.k, o.recall, o.exact, o.filter, o.max_distance, frozenset(o.include))

    @property
    def options(self) -> QueryOptions:
        return QueryOptions.model_construct(**self._asdict())


class Ask(NamedTuple):
    goal: Goal
    queries: Matrix
    own: Sequence[str] = ()  # for each query an id to leave out of its answer, or ""; or no ids


@dataclass
class Part:
    points: Points  # the hits of one query after another; bare ids if they were too large
    distances: Reals  # a row a query, filled up with infinity
    efforts: Reals  # a row a query: its plan's place in PLANS, probes, candidates, expected recall

    @classmethod
    def of(cls, state: State, found: Found, include: Set[str]) -> "Part":
        rows = found.rows[found.rows >= 0].tolist()
        enclosed = include if state.size(rows, include, 4) <= ENCLOSED_BYTES else frozenset()
        plans = [*map(PLANS.index, found.plans)]
        efforts = np.array([plans, found.probes, found.candidates, found.expected_recall]).T
        return cls(state.points(rows, enclosed), found.distances, efforts)


def joined(parts: Sequence[Points]) -> Points:
    """With metadata, and with vectors, only if every part has them."""
    metadata = [part.metadata for part in parts if part.metadata is not None]
    vectors = [part.vectors for part in parts if part.vectors is not None]
    return Points(
        [*chain.from_iterable(part.ids for part in parts)],
        [*chain.from_iterable(metadata)] if len(metadata) == len(parts) else None,
        np.concatenate(vectors) if len(vectors) == len(parts) else None,
    )


def merged(parts: Sequence[Part], k: int) -> list[Hits]:
    """Each query's k nearest of all, with ties in the order of their ids."""
    pool = joined([part.points for part in parts])
    places, first = [], 0
    for part in parts:
        places.append(first + np.cumsum(part.distances < np.inf).reshape(part.distances.shape) - 1)
        first += len(part.points.ids)
    distances = np.hstack([part.distances for part in parts])
    order = np.arange(len(distances))[:, None], np.argsort(distances, axis=1)
    distances, ranked = distances[order], np.hstack(places)[order]

    counts, head = (distances < np.inf).sum(axis=1), distances[:, : k + 1]
    for i in np.flatnonzero(((head[:, 1:] == head[:, :-1]) & (head[:, 1:] < np.inf)).any(axis=1)):
        real = ranked[i, : counts[i]].tolist()
        keyed = zip(distances[i].tolist(), map(pool.ids.__getitem__, real), real, strict=False)
        ranked[i, : counts[i]] = [place for *_, place in sorted(keyed)]

    rows = ranked[:, :k].tolist(), distances[:, :k].tolist(), counts.tolist(), _efforts(parts)
    return [
        Hits(pool.taken(chosen[:count]), nearest[:count], effort)
        for chosen, nearest, count, effort in zip(*rows, strict=True)
    ]


def _efforts(parts: Sequence[Part]) -> list[Effort]:
    """The least exact plan, the sum of the work, and the mean recall: ids spread points evenly."""
    efforts = np.array([part.efforts for part in parts])
    plans, totals = efforts[:, :, 0].min(axis=0).tolist(), efforts.sum(axis=0).tolist()
    return [
        Effort(PLANS[int(plan)], int(probes), int(candidates), recall / len(parts))
        for plan, (_, probes, candidates, recall) in zip(plans, totals, strict=True)
    ]
