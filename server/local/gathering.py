"""Runs cheap queries on the event loop, without letting them hold it.

No query waits for company, but under load several come to a turn of the loop. A search evicts the
interpreter's own code and data from the cache: parsing all, searching all and answering all pays
for that once. A turn searches for about LOOP_SECONDS, and leaves the other queries to the next, so
that new connections and probes get in between.
"""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..api.native.requests import QueryOptions
from ..data.state import Matrix
from ..query.results import Hits

LOOP_SECONDS = 0.001
TOGETHER = 4  # queries in one call, each of which may take LOOP_SECONDS; more would save little

Search = Callable[[Matrix | str, QueryOptions], list[Hits] | None]


class Waiting(NamedTuple):
    search: Search
    query: Matrix | str
    options: QueryOptions
    answer: asyncio.Future[Hits | None]

    @property
    def kind(self) -> object:
        """Queries of one kind can be searched in one call. Filters are too slow to compare."""
        o = self.options
        if o.filter is not None or isinstance(self.query, str):
            return self.answer
        return self.search, o.k, o.recall, o.exact, o.max_distance, o.include


class Gatherer:
    """One serves all collections, since they share the loop."""

    def __init__(self) -> None:
        self._waiting: deque[Waiting] = deque()

    def ask(
        self, search: Search, query: Matrix | str, options: QueryOptions
    ) -> asyncio.Future[Hits | None]:
        """The hits of one row or id; None if `search` gave up or failed."""
        loop = asyncio.get_running_loop()
        if not self._waiting:
            loop.call_soon(self._take_turn)
        self._waiting.append(waiting := Waiting(search, query, options, loop.create_future()))
        return waiting.answer

    def _take_turn(self) -> None:
        queue, until = self._waiting, time.perf_counter() + LOOP_SECONDS
        while queue:
            group = [queue.popleft()]
            while queue and len(group) < TOGETHER and queue[0].kind == group[0].kind:
                group.append(queue.popleft())
            _answer(group)
            if queue and time.perf_counter() > until:
                asyncio.get_running_loop().call_soon(self._take_turn)
                return


GATHERER = Gatherer()


def _answer(group: list[Waiting]) -> None:
    search, query, options, _ = group[0]
    try:
        found = search(np.concatenate([w.query for w in group]) if group[1:] else query, options)
    except Exception:  # each then meets the error alone, in its own request
        found = None
    for row, waiting in enumerate(group):
        if not waiting.answer.cancelled():
            waiting.answer.set_result(found[row] if found else None)
