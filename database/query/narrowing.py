"""Holds any read to the points that pass a token's filter.

No plan is rewritten. Each runs on a state in which the other points count as deleted. So ids,
counts and the statistics of words are those of a collection that has only these points, and a
new kind of read is held to them with no code of its own.
"""

from collections.abc import Awaitable, Hashable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any, Self, cast

from ...index.analysis.evaluation import Evaluation
from ..arrays.effort import Patience
from ..filters.tree import Filter, operands
from ..runtime.context import Runtime
from ..runtime.threads import Lane
from ..state.state import State
from .plan import Answer, Part, Plan, Read, Version
from .ranking.hits import Effort, Hits
from .ranking.ranker import FEW_OPERANDS
from .search.pipeline import Results


class NarrowedRead(Read[Answer]):
    def __init__(self, read: Read[Answer], filter: Filter) -> None:
        self.is_long = read.is_long
        self.read, self._filter = read, filter

    async def answer(self, version: Version) -> Answer:
        """Counts those points first, which on shards takes a trip."""
        count = await version.run(NarrowedPlan(_Size(), self._filter))
        runtime = version.runtime._replace(live=None)  # a tenant's queries are its own
        narrowed = _NarrowedVersion(
            version, self._filter, version.name, count, version.shards, runtime
        )
        return cast(Answer, _without_work(await self.read.answer(narrowed)))


@dataclass(slots=True)
class NarrowedPlan(Plan[Part, Answer]):
    plan: Plan[Part, Answer]
    filter: Filter

    @property
    def lane(self) -> Lane:
        return self.plan.lane

    @property
    def quick_kind(self) -> Hashable | None:
        kind = self.plan.quick_kind
        return None if kind is None else (NarrowedPlan, kind, self.filter)

    @property
    def likes_company(self) -> bool:  # type: ignore[override]
        return self.plan.likes_company

    @property
    def shares_trips(self) -> bool:
        """False if the filter could take long."""
        return self.plan.shares_trips and operands(self.filter) <= FEW_OPERANDS

    def run(self, state: State) -> Part:
        return self.plan.run(state.narrowed(self.filter))

    def merge(self, parts: Sequence[Part]) -> Answer:
        return self.plan.merge(parts)

    @classmethod
    def run_together(
        cls, plans: Sequence[Self], state: State, patience: float | None
    ) -> Sequence[Part] | None:
        narrowed, inner = None, [each.plan for each in plans]
        with nullcontext() if patience is None else Patience(patience):
            narrowed = state.narrowed(plans[0].filter)
        return inner[0].run_together(inner, narrowed, patience) if narrowed else None


@dataclass(slots=True)
class _NarrowedVersion:
    whole: Version
    filter: Filter
    name: str
    count: int
    shards: int
    runtime: Runtime

    def run(self, plan: Plan[Any, Answer]) -> Awaitable[Answer]:
        return self.whole.run(NarrowedPlan(plan, self.filter))


class _Size(Plan[int, int]):
    quick_kind = "size"

    def run(self, state: State) -> int:
        return state.rows.count

    def merge(self, parts: Sequence[int]) -> int:
        return sum(parts)


def _without_work(answer: object) -> object:
    """Hides the probes and candidates, which would tell of other callers' points nearby."""
    match answer:
        case Hits():
            answer.effort = Effort(answer.effort.plan, 0, 0, answer.effort.expected_recall)
        case Results(hits):
            _without_work(hits)
        case list():
            return [*map(_without_work, answer)]
        case Evaluation():
            return replace(answer, candidates=0.0)
    return answer
