"""No caller keeps another out, or waiting behind all that it has sent."""

import asyncio
import threading
from contextlib import suppress
from contextvars import copy_context

import pytest

from orthoplex.database.errors import ApiError
from orthoplex.database.runtime.callers import FairLimit, Room
from orthoplex.database.runtime.pools import Pool, TimeSharing, Turns
from orthoplex.database.runtime.work import CURRENT, Work


def come_from(caller):
    CURRENT.set(work := Work())
    work.caller = caller


def take_all(room, caller):
    taken = 0
    with suppress(ApiError):
        while True:
            room.exchange(caller, 0, 1)
            taken += 1
    return taken


def test_one_caller_may_fill_a_room_and_others_still_get_a_share_of_it():
    room = Room(64, "full")
    assert [take_all(room, caller) for caller in "abcd"] == [64, 32, 16, 8]
    assert sum(take_all(room, caller) for caller in range(100)) == 8


def test_a_room_forgets_the_callers_that_have_left():
    room = Room(8, "full")
    for caller in range(100):
        room.exchange(caller, 0, 3)
        room.exchange(caller, 3, 0)
    assert [take_all(room, caller) for caller in "ab"] == [8, 4]


@pytest.mark.parametrize(
    "make", [lambda: Pool("test", 1), lambda: TimeSharing("test", 1, Turns(1))]
)
def test_a_pool_takes_the_callers_in_turn(make):
    pool, order, begun, go = make(), [], threading.Event(), threading.Event()

    def submit(caller):
        come_from(caller)
        return pool.submit(order.append, caller)

    pool.submit(lambda: begun.set() or go.wait())
    begun.wait()
    futures = [copy_context().run(submit, caller) for caller in "aaaabbc"]
    go.set()
    for future in futures:
        future.result()
    assert "".join(order) == "abcabaa"


def test_a_limit_takes_the_callers_in_turn_and_loses_no_place_to_one_that_gives_up():
    limit, order = FairLimit(1), []

    async def visit(caller):
        come_from(caller)
        async with limit:
            order.append(caller)

    async def crowd():
        async with limit:
            tasks = [asyncio.create_task(visit(caller)) for caller in "xaaabyc"]
            await asyncio.sleep(0)
            tasks[5].cancel()
        tasks[0].cancel()  # whose turn has just come
        await asyncio.wait(tasks, timeout=30)

    asyncio.run(crowd())
    assert "".join(order) == "abcaa"
