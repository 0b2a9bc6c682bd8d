"""Single queries. A trip to the shards costs far more than a search, so they share trips."""

import asyncio
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from ....storage.records import Dropped
from ...api.native.requests import QueryOptions
from ...collections.collection import is_light
from ...data.filters.tree import operands
from ...data.state import Matrix
from ...errors import ApiError, no_point
from ...query.nearest import Ask, Goal, merged
from ...query.results import Hits
from ...query.sampling import SAMPLER
from ..worker.follower import Gone
from ..worker.reader import Reader
from .cluster import Cluster
from .common_version import Level
from .pinned_version import Moment

LINGER_SECONDS = 0.02  # after which a slow trip no longer holds up the next
SHARING_OPERANDS = 32  # in a filter; each may cost a pass over a column


@dataclass(eq=False)
class Waiting:
    query: Matrix | str
    goal: Goal
    answer: asyncio.Future[Hits]

    def settle(self, outcome: Hits | Exception) -> None:
        if self.answer.done():  # it was cancelled, or answered before the trip was made again
            return
        if isinstance(outcome, Exception):
            self.answer.set_exception(outcome)
        else:
            self.answer.set_result(outcome)


class Queries:
    """A query leaves at once if no trip is under way, and otherwise with the next."""

    def __init__(self, cluster: Cluster, level: Level) -> None:
        self._cluster = cluster
        self._level = level
        self._waiting: list[Waiting] = []
        self._dispatching = False

    async def answer(self, query: Matrix | str, options: QueryOptions) -> Hits:
        waiting = Waiting(query, Goal.of(options), asyncio.get_running_loop().create_future())
        many_conditions = options.filter and operands(options.filter) > SHARING_OPERANDS
        if options.exact or options.recall == 1 or many_conditions or not is_light(options):
            await self._trip([waiting])  # alone, as it would keep others waiting
        else:
            self._waiting.append(waiting)
            if not self._dispatching:
                self._dispatching = True
                self._cluster.start(self._dispatch())
        return await waiting.answer

    async def _dispatch(self) -> None:
        while self._waiting:
            leaving, self._waiting = self._waiting, []
            await asyncio.wait([self._cluster.start(self._trip(leaving))], timeout=LINGER_SECONDS)
        self._dispatching = False

    async def _trip(self, queries: Sequence[Waiting]) -> None:
        try:
            await self._level.read(partial(_answer, queries))
        except Exception as error:
            for waiting in queries:
                waiting.settle(error)


async def _answer(queries: Sequence[Waiting], moment: Moment) -> None:
    stored: dict[str, Matrix] = {}
    if ids := [waiting.query for waiting in queries if isinstance(waiting.query, str)]:
        points = await moment.points(ids, {"vector"})
        assert points.vectors is not None
        stored = dict(zip(points.ids, points.vectors[:, None], strict=True))

    groups: dict[Goal, list[Waiting]] = defaultdict(list)
    for waiting in queries:
        if isinstance(waiting.query, str) and waiting.query not in stored:
            waiting.settle(no_point(moment.record.name, waiting.query))
        else:
            groups[waiting.goal].append(waiting)
    if not groups:
        return
    asks = [_ask(goal, [w.query for w in group], stored) for goal, group in groups.items()]

    results = await moment.search(asks)
    sample(moment, asks[0], results[0][0])
    for group, found in zip(groups.values(), results, strict=True):
        for waiting, hits in zip(group, found, strict=True):
            try:
                await moment.complete([hits], waiting.goal.include)
            except ApiError as error:  # one answer that is too large spoils no other
                waiting.settle(error)
            waiting.settle(hits)


def _ask(goal: Goal, queries: Sequence[Matrix | str], stored: dict[str, Matrix]) -> Ask:
    vectors = [stored[query] if isinstance(query, str) else query for query in queries]
    own = [query if isinstance(query, str) else "" for query in queries]
    return Ask(goal, np.concatenate(vectors), own)


def sample(moment: Moment, ask: Ask, found: Hits) -> None:
    """Now and then measures the recall of `found`, the answer to the ask's first query."""

    async def measure(exactly: Ask, distances: list[float]) -> None:
        spent = [0.0]
        try:
            with suppress(ApiError, Dropped, Gone):
                answers = await moment.each(Reader.search_timed, exactly)
                spent = [seconds for _, seconds in answers]
                [truth] = merged([part for part, _ in answers], ask.goal.k)
                SAMPLER.note(moment.record.name, ask.goal.options, distances, truth.distances)
        finally:
            SAMPLER.rest(max(spent))

    if SAMPLER.take_turn():
        goal = ask.goal._replace(exact=True, include=frozenset())
        exactly = Ask(goal, ask.queries[:1].copy(), ask.own[:1])
        moment.cluster.start(measure(exactly, found.distances[:]))
