"""Runs quick plans on the event loop, without letting them hold it.

A hop to a thread costs more than a search. No plan waits for company, but under load several come
to a turn of the loop. A search evicts the interpreter's own code and data from the cache: parsing
all, searching all and answering all pays for that once. A turn searches for about LOOP_SECONDS, and
leaves the other plans to the next, so that new connections and probes get in between.
"""

import asyncio
import time
from collections import deque
from collections.abc import Hashable, Sequence
from contextvars import Context
from typing import Any, NamedTuple

from ..query.plan import Plan
from ..state.state import State

LOOP_SECONDS = 0.001
TOGETHER = 8  # plans in one call, each of which may take LOOP_SECONDS; more would save little


class _Waiting(NamedTuple):
    plan: Plan[Any, Any]
    kind: Hashable
    state: State
    parts: asyncio.Future[Sequence[Any] | None]


class Gatherer:
    """One serves all collections, since they share the loop."""

    def __init__(self) -> None:
        self._waiting: deque[_Waiting] = deque()
        self._context = Context()  # with no request's deadline in it

    def ask(
        self, plan: Plan[Any, Any], kind: Hashable, state: State
    ) -> asyncio.Future[Sequence[Any] | None]:
        """The plan's one part; None if it gave up or failed, and must be run on a thread."""
        loop = asyncio.get_running_loop()
        if not self._waiting:
            loop.call_soon(self._take_turn, context=self._context)
        self._waiting.append(waiting := _Waiting(plan, kind, state, loop.create_future()))
        return waiting.parts

    def _take_turn(self) -> None:
        queue, until = self._waiting, time.perf_counter() + LOOP_SECONDS
        while queue:
            group = [first := queue.popleft()]
            while queue and len(group) < TOGETHER:
                if queue[0].state is not first.state or queue[0].kind != first.kind:
                    break
                group.append(queue.popleft())
            _answer(group)
            if queue and time.perf_counter() > until:
                asyncio.get_running_loop().call_soon(self._take_turn)
                return


def _answer(group: list[_Waiting]) -> None:
    plans = [waiting.plan for waiting in group]
    try:
        parts = plans[0].run_together(plans, group[0].state, LOOP_SECONDS)
    except Exception:  # each then meets the error alone, in its own request
        parts = None
    for i, waiting in enumerate(group):
        if not waiting.parts.cancelled():
            waiting.parts.set_result(parts and parts[i : i + 1])
