"""The event loop searches for a bounded time in each turn, and writes out only small answers."""

import asyncio
import time

from orthoplex.server.data.points import Points
from orthoplex.server.local.gathering import LOOP_SECONDS, TOGETHER, Gatherer
from orthoplex.server.query.ranking.hits import Hits


def test_a_crowd_of_plans_is_spread_over_turns_and_each_gets_its_own_part():
    calls = []

    class Slow(int):
        def run_together(self, plans, state, patience):
            time.sleep(LOOP_SECONDS * len(plans))
            calls.append(plans)
            return [-plan for plan in plans]

    async def crowd():
        gatherer = Gatherer()
        asked = [gatherer.ask(Slow(number), number // 7, None) for number in range(256)]
        await asyncio.sleep(0)
        assert [len(plans) for plans in calls] == [TOGETHER]
        assert await asyncio.gather(*asked) == [[-number] for number in range(256)]
        assert all(len({plan // 7 for plan in plans}) == 1 for plans in calls)

    asyncio.run(crowd())


def test_few_hits_with_large_metadata_are_not_small():
    def hits(size):
        return Hits(Points(["a"] * 10, [b"x" * size] * 10, {}), [0.0] * 10, None)

    assert (hits(1000).is_small, hits(1_000_000).is_small) == (True, False)
