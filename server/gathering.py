"""Answers the queries that arrive in one turn of the event loop as a batch.

No query waits for company, but under load several come to a turn. A search evicts the interpreter's
own code and data from the cache: parsing all, searching all and answering all pays for that once.
"""

import asyncio
from collections.abc import Callable, Hashable

import numpy as np

from .models.requests import QueryOptions
from .results import Hits
from .state import Matrix

Search = Callable[[Matrix, QueryOptions], list[Hits] | None]
Answer = asyncio.Future[list[Hits] | None]


class Gatherer:
    """Is asked as `search` is, with one row and no filter: those are slow to compare."""

    def __init__(self) -> None:
        self._waiting: dict[Hashable, list[tuple[Matrix, Answer]]] = {}

    def ask(self, search: Search, query: Matrix, options: QueryOptions) -> Answer:
        loop = asyncio.get_running_loop()
        answer: Answer = loop.create_future()
        key = options.k, options.recall, options.exact, options.max_distance, options.include
        if key not in self._waiting:
            self._waiting[key] = []
            loop.call_soon(self._answer, search, key, options)
        self._waiting[key].append((query, answer))
        return answer

    def _answer(self, search: Search, key: Hashable, options: QueryOptions) -> None:
        queries, answers = zip(*self._waiting.pop(key), strict=True)
        try:
            found = search(np.concatenate(queries), options)
        except Exception:  # each then meets the error alone, in its own request
            found = None
        for row, answer in enumerate(answers):
            if not answer.cancelled():
                answer.set_result(found and [found[row]])
