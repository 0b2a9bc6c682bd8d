"""Checks each side's answers, and times it."""

import statistics
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from . import asks
from .answers import Answer, agreement
from .asks import Ask
from .cases import Case
from .data import Data
from .draws import Draw
from .sides import PEER, Side

BLOCK = 10  # reads that follow one write
WRITES_A_BLOCK = 3
LEAST = 3  # requests that are checked, and timed, however slow they are
CHECKED, RECALL_QUERIES, TRUTH_SECONDS = 5, 100, 0.5
EXACT = {"exact": True}
EFFORTS = [{"hnsw_ef": ef} for ef in (10, 16, 24, 32, 48, 64, 96, 128, 192, 256, 512, 1024, 2048)]
RECALL_SLACK = (
    0.005  # by which the peer may fall short of our recall, so that chance is on its side
)


class Cost(NamedTuple):
    """Microseconds a request. Sides are compared by `wall`, as Qdrant's idle threads spin."""

    wall: float
    cpu: float


@dataclass
class Result:
    """Of one case, by side."""

    costs: dict[str, Cost] = field(default_factory=dict)
    recalls: dict[str, float] = field(default_factory=dict)
    differing: list[str] = field(default_factory=list)  # whose exact answers are not the first's
    truths: list[Answer] = field(default_factory=list)
    effort: str = ""  # the peer's


def timed(side: Side, requests: Sequence[Ask]) -> Cost:
    calls = list(map(side.ready, requests))
    cpu, wall = side.cpu_seconds(), time.perf_counter()
    for call in calls:
        call()
    wall, cpu = time.perf_counter() - wall, side.cpu_seconds() - cpu
    return Cost(wall * 1e6 / len(calls), cpu * 1e6 / len(calls))


def _median(costs: Sequence[Cost]) -> Cost:
    return Cost(*map(statistics.median, zip(*costs, strict=True)))


@dataclass
class Trial:
    """One side's turn at one size."""

    data: Data
    name: str
    side: Side
    blocks: int
    seconds: float  # after which a case gets no further block
    _efforts: dict[str, list[dict[str, int]]] = field(default_factory=dict)

    def takes(self, case: Case) -> bool:
        is_wanted = case.in_peer or self.name != PEER
        return is_wanted and self.side.takes(case.ask(Draw(self.data, case.name)))

    def first_use(self, case: Case, result: Result) -> None:
        result.costs[self.name] = timed(self.side, [case.ask(Draw(self.data, case.name))])

    def check(self, case: Case, result: Result) -> None:
        """Before any write, since Qdrant's BM25 goes on counting a point that was overwritten."""
        self._efforts[case.name] = self._checked(case, result) if case.compared else [{}]

    def read(self, case: Case, result: Result) -> None:
        efforts = self._efforts[case.name]
        costs = [self._read_cost(case, effort) for effort in efforts]
        result.costs[self.name] = min(costs)
        if effort := efforts[costs.index(min(costs))]:
            result.effort = f"ef {effort['hnsw_ef']}" if "hnsw_ef" in effort else "exact"
            if effort == EXACT:
                result.recalls[self.name] = 1

    def write(self, case: Case, result: Result) -> None:
        draw, costs, deadline = Draw(self.data, case.name), list[Cost](), self._deadline()
        while len(costs) < self.blocks and (not costs or time.monotonic() < deadline):
            costs.append(timed(self.side, [case.ask(draw) for _ in range(WRITES_A_BLOCK)]))
        result.costs[self.name] = _median(costs)

    def _deadline(self) -> float:
        return time.monotonic() + self.seconds

    def _read_cost(self, case: Case, effort: dict[str, int]) -> Cost:
        """The median of the blocks' means, so that it has the cost of following a write.

        The write stores a point as it was, so every side holds the same data throughout.
        """
        draw, rewrites = Draw(self.data, case.name), Draw(self.data, f"writes {case.name}")

        def drawn(count: int) -> list[Ask]:
            made = [case.ask(draw) for _ in range(count)]
            return [ask.searching(effort) for ask in made] if effort else made

        once = timed(self.side, drawn(1)).wall / 1e6
        length = BLOCK if once * BLOCK < self.seconds else LEAST
        costs, deadline = list[Cost](), self._deadline()
        while len(costs) < self.blocks and (not costs or time.monotonic() < deadline):
            requests = drawn(length)
            self.side.ready(asks.upsert([rewrites.stored()]))()
            costs.append(timed(self.side, requests))
        return _median(costs)

    def _checked(self, case: Case, result: Result) -> list[dict[str, int]]:
        """Returns the search parameters that are worth timing."""
        draw = Draw(self.data, f"checks {case.name}")
        count = len(result.truths) or (RECALL_QUERIES if case.approximate else CHECKED)
        requests = [case.ask(draw) for _ in range(count)]
        exact = [ask.searching(EXACT) for ask in requests] if case.approximate else requests
        if not result.truths:
            self.side.answer(exact[0])  # which may be a first use
            deadline = self.side.cpu_seconds() + TRUTH_SECONDS
            for ask in exact:
                result.truths.append(self.side.answer(ask))
                if len(result.truths) >= LEAST and self.side.cpu_seconds() > deadline:
                    break
            del requests[len(result.truths) :]
        elif self._recall(exact[: CHECKED if self.name == PEER else LEAST], result) < 1:
            result.differing.append(self.name)
        if not case.approximate:
            return [{}]
        if self.name != PEER:
            result.recalls[self.name] = self._recall(requests, result)
            return [{}]
        wanted = next(iter(result.recalls.values()), 1) - RECALL_SLACK
        for effort in EFFORTS:
            result.recalls[PEER] = self._recall([x.searching(effort) for x in requests], result)
            if result.recalls[PEER] >= wanted:
                return [effort, dict(EXACT)]
        return [dict(EXACT)]

    def _recall(self, requests: Sequence[Ask], result: Result) -> float:
        pairs = zip(requests, result.truths, strict=False)
        return statistics.mean(agreement(self.side.answer(ask), truth) for ask, truth in pairs)
