"""A write whose filter is slow keeps no other write waiting."""

import asyncio
import threading
from contextlib import closing

import numpy as np

from orthoplex.database.collections.gate import Gate
from orthoplex.database.collections.principal import WRITER
from orthoplex.database.collections.siblings import Siblings
from orthoplex.database.database import Database, Serving
from orthoplex.database.filters.mongo import parse_filter
from orthoplex.database.runtime.deadlines import checkpoint
from orthoplex.database.runtime.threads import WRITING
from orthoplex.database.runtime.work import Work
from orthoplex.database.writes.base import Targeted
from orthoplex.database.writes.whole_points import Delete, Insert
from orthoplex.storage.records import Batch

SLOW = WRITING.threads + 2


def test_other_writes_go_on_while_many_are_matching_and_are_then_matched_too(location, monkeypatch):
    matching, may_end, run = [], threading.Event(), Targeted.run

    def slowly(plan, state):
        matching.append(plan)
        while not may_end.wait(0.01):
            checkpoint()
        return run(plan, state)

    async def write(collection, write):
        with Work():
            return (await collection.write(write)).count

    def inserting(id):
        return Insert(Batch([id], np.ones((1, 1), np.float32), [b'{"x":1}']))

    async def story(gate):
        shared, other = [await gate.create(name, 1, "l2", {}, {}) for name in ("shared", "other")]
        await write(shared, inserting("early"))
        deletes = asyncio.gather(
            *(write(shared, Delete(parse_filter({"x": 1}))) for _ in range(SLOW))
        )
        try:
            async with asyncio.timeout(20):
                while len(matching) < SLOW:
                    await asyncio.sleep(0.01)
                assert [await write(each, inserting("late")) for each in (shared, other)] == [1, 1]
        finally:
            may_end.set()
        assert sorted(await deletes) == [0] * (SLOW - 1) + [2]

    monkeypatch.setattr(Targeted, "run", slowly)
    with closing(Database(location, None, serving=Serving(Siblings()))) as database:
        asyncio.run(story(Gate(database.catalog, WRITER)))
