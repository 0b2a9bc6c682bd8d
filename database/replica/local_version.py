"""Runs plans on one state in this process."""

from typing import Any

from ..query.plan import Answer, Plan
from ..runtime.context import Runtime
from ..state.state import State
from .gathering import Gatherer


class LocalVersion:
    """One state, as a plan's only share. With a `gatherer`, quick plans stay on the event loop."""

    __slots__ = ("_gatherer", "_state", "count", "name", "runtime")
    shards = 0

    def __init__(self, state: State, runtime: Runtime, gatherer: Gatherer | None = None) -> None:
        self.name, self.count, self.runtime = state.record.name, state.rows.count, runtime
        self._state, self._gatherer = state, gatherer

    async def run(self, plan: Plan[Any, Answer]) -> Answer:
        gatherer, state = self._gatherer, self._state
        if gatherer and (kind := plan.quick_kind) is not None:
            if gatherer.is_free_for(plan):
                parts = gatherer.run(plan, state)
            else:
                parts = await gatherer.queue(plan, kind, state)
            if parts:
                return plan.merge(parts)
        return await self.runtime.threads.on(plan.lane, plan.answer_from, state)
