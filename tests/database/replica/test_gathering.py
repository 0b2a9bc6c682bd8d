"""The event loop searches for a bounded time in each turn, and writes out only small answers."""

import asyncio
import mmap
import os
import resource
import sys
import time

import pytest

from orthoplex.database.query.facets import FacetCounts
from orthoplex.database.replica.disk_waits import DiskWaits
from orthoplex.database.replica.gathering import LOOP_SECONDS, TOGETHER, Gatherer
from orthoplex.database.state.points import Points


def test_a_crowd_of_plans_is_spread_over_turns_and_each_gets_its_own_part():
    calls = []

    class Slow(int):
        def run_together(self, plans, state, patience):
            time.sleep(LOOP_SECONDS * len(plans))
            calls.append(plans)
            return [-plan for plan in plans]

    async def crowd():
        gatherer = Gatherer()
        asked = [gatherer.ask(Slow(number), number // 11, None) for number in range(256)]
        await asyncio.sleep(0)
        assert [len(plans) for plans in calls] == [TOGETHER]
        assert await asyncio.gather(*asked) == [[-number] for number in range(256)]
        assert all(len({plan // 11 for plan in plans}) == 1 for plans in calls)

    asyncio.run(crowd())


def test_few_points_with_large_metadata_or_many_numbers_are_not_small():
    def points(size, numbers):
        return Points(["a"] * 10, [b"x" * size] * 10, {"": [bytes(4 * numbers)] * 10})

    assert points(1000, 16).is_small
    assert not points(1_000_000, 16).is_small
    assert not points(1000, 1536).is_small


def test_few_facets_with_long_values_are_not_small():
    assert FacetCounts([("a", 2), (1, 1)], 2).is_small
    assert not FacetCounts([("a" * 1_000_000, 2), (1, 1)], 2).is_small


@pytest.mark.skipif(sys.platform != "linux", reason="drops a file from the cache")
def test_queries_leave_the_loop_only_while_they_may_meet_the_disk(tmp_path):
    waits = DiskWaits()
    waits.look(is_cached=False, read_at=time.monotonic())
    assert not waits.are_likely  # the pages that are gone were not asked for

    with open(tmp_path / "file", "w+b") as file:
        file.write(bytes(1000 * mmap.PAGESIZE))
        file.flush()
        os.fsync(file.fileno())
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        with mmap.mmap(file.fileno(), 0) as pages:
            pages.madvise(mmap.MADV_RANDOM)
            faults = resource.getrusage(resource.RUSAGE_SELF).ru_majflt
            waits.look(is_cached=False, read_at=time.monotonic())
            assert not any(pages[:: mmap.PAGESIZE])
    met_the_disk = resource.getrusage(resource.RUSAGE_SELF).ru_majflt > faults + 500  # not in tmpfs
    waits.look(is_cached=False, read_at=time.monotonic())
    assert waits.are_likely == met_the_disk

    waits.look(is_cached=True, read_at=time.monotonic())
    assert not waits.are_likely
    waits.look(is_cached=False, read_at=time.monotonic() - 60)
    assert waits.are_likely
