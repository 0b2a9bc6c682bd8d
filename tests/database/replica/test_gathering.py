"""Quick plans share the event loop: together where that pays, and never for long."""

import asyncio
import time
from unittest.mock import Mock

from orthoplex.database.query.plan import Plan
from orthoplex.database.replica.gathering import LONELY, LOOP_SECONDS, Gatherer
from orthoplex.database.replica.local_version import LocalVersion


class Echo(Plan):
    quick_kind = "echo"

    def __init__(self, value, calls, likes_company=True, seconds=0.0):
        self.value, self.calls, self.seconds = value, calls, seconds
        self.likes_company = likes_company

    def run(self, state):
        time.sleep(self.seconds)
        return self.value

    def merge(self, parts):
        return parts[0]

    @classmethod
    def run_together(cls, plans, state, patience):
        plans[0].calls.append([plan.value for plan in plans])
        return super().run_together(plans, state, patience)


def test_searches_of_one_state_run_together_again_after_a_time_alone():
    gatherer, calls = Gatherer(), []
    one, other = (LocalVersion(Mock(), Mock(), gatherer) for _ in range(2))

    async def crowd(*versions, seconds=0.0):
        asks = (each.run(Echo(i, calls, seconds=seconds)) for i, each in enumerate(versions))
        assert await asyncio.gather(*asks) == [*range(len(versions))]

    async def visits():
        await crowd(one, one, other)
        assert calls == [[0, 1], [2]]
        for _ in range(LONELY):
            await crowd(one)
        calls.clear()
        await crowd(one, one, one, seconds=2 * LOOP_SECONDS)
        assert calls == [[0], [1, 2]]
        await crowd(one, one)
        assert calls[2:] == [[0, 1]]

    asyncio.run(visits())


def test_plans_that_run_at_once_let_others_in_between():
    version, calls = LocalVersion(Mock(), Mock(), Gatherer()), []

    async def pipeline():
        asyncio.get_running_loop().call_soon(calls.append, "a probe")
        for i in range(3):
            await version.run(Echo(i, calls, False, 2 * LOOP_SECONDS))

    asyncio.run(pipeline())
    assert calls == [[0], "a probe", [1], [2]]
