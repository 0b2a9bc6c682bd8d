"""Runs quick plans on the event loop, without letting them hold it.

A hop to a thread costs more than a search. No plan waits for company, but under load several come
to a turn of the loop. A search evicts the interpreter's own code and data from the cache: parsing
all, searching all and answering all pays for that once. So searches queue for the end of the turn,
unless the last few found themselves alone there. Other plans run at once.

Either way, once plans have taken about LOOP_SECONDS the rest are left to the next turn, so that
new connections and probes get in between.
"""

import asyncio
from collections import deque
from collections.abc import Hashable, Sequence
from contextvars import Context
from time import perf_counter
from typing import Any

from ..query.plan import Plan
from ..state.state import State

LOOP_SECONDS = 0.001
TOGETHER = 8  # plans in one call, each of which may take LOOP_SECONDS; more would save little
LONELY = 32  # calls in a row of one plan, after which waiting for company is given up

Parts = Sequence[Any] | None  # a plan's one part; None if it gave up, and must go to a thread
Waiting = tuple[Plan[Any, Any], tuple[int, Hashable], State, asyncio.Future[Parts]]


class Gatherer:
    """One serves all collections, since they share the loop."""

    def __init__(self) -> None:
        self._waiting: deque[Waiting] = deque()
        self._context = Context()  # with no request's deadline in it
        self._spent = 0.0  # on plans that ran at once, since the queue last had its turn
        self._alone = 0

    def is_free_for(self, plan: Plan[Any, Any]) -> bool:
        return self._spent < LOOP_SECONDS and (self._alone >= LONELY or not plan.likes_company)

    def run(self, plan: Plan[Any, Any], state: State) -> Parts:
        started = perf_counter()
        try:
            return plan.run_together([plan], state, LOOP_SECONDS)
        finally:
            self._spent += perf_counter() - started

    def queue(self, plan: Plan[Any, Any], kind: Hashable, state: State) -> asyncio.Future[Parts]:
        parts: asyncio.Future[Parts] = asyncio.Future()
        if not self._waiting:
            parts.get_loop().call_soon(self._take_turn, context=self._context)
        self._waiting.append((plan, (id(state), kind), state, parts))
        return parts

    def _take_turn(self) -> None:
        queue, until = self._waiting, perf_counter() + LOOP_SECONDS
        while queue:
            group = [first := queue.popleft()]
            while queue and len(group) < TOGETHER and queue[0][1] == first[1]:
                group.append(queue.popleft())
            if first[0].likes_company:
                self._alone = self._alone + 1 if len(group) == 1 and not queue else 0
            _answer(group)
            if queue and perf_counter() > until:
                asyncio.get_running_loop().call_soon(self._take_turn)
                return
        self._spent = 0.0


def _answer(group: list[Waiting]) -> None:
    plans, _, states, futures = zip(*group, strict=True)
    try:
        parts = plans[0].run_together(plans, states[0], LOOP_SECONDS)
    except Exception:  # each then meets the error alone, in its own request
        parts = None
    for i, future in enumerate(futures):
        if not future.cancelled():
            future.set_result(parts and parts[i : i + 1])
