"""The event loop searches for a bounded time in each turn, and writes out only small answers."""

import asyncio
import time

import numpy as np

from orthoplex.server.api.native.requests import QueryOptions
from orthoplex.server.collections.collection import is_small
from orthoplex.server.local.gathering import LOOP_SECONDS, TOGETHER, Gatherer
from orthoplex.server.query.results import Hits, Points


def test_a_crowd_of_queries_is_spread_over_turns_and_each_gets_its_own_answer():
    searched = []

    def search(queries, options):
        time.sleep(LOOP_SECONDS * len(queries))
        searched.extend(queries)
        return [(int(row[0]), options.k) for row in queries]

    async def crowd():
        gatherer, wanted = Gatherer(), [(row, 1 + row // 7 % 2) for row in range(256)]
        asked = [gatherer.ask(search, np.array([[row]]), QueryOptions(k=k)) for row, k in wanted]
        await asyncio.sleep(0)
        assert 1 <= len(searched) <= TOGETHER
        assert await asyncio.gather(*asked) == wanted

    asyncio.run(crowd())


def test_few_hits_with_large_metadata_are_not_small():
    def hits(size):
        return Hits(Points(["a"] * 10, [b"x" * size] * 10, None), [0.0] * 10, None)

    assert (is_small(hits(1000)), is_small(hits(1_000_000))) == (True, False)
