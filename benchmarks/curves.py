"""Recall against queries a second, with the engines taking turns so that drift hits all alike."""

import math
import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

from .engines import Engine
from .truth import Array

ROUNDS = 3


@dataclass(frozen=True)
class Setting:
    engine: Engine
    knob: float
    recall: float
    rates: list[float]  # queries a second, one a round

    @property
    def rate(self) -> float:
        return statistics.median(self.rates)


def _sweep(
    engine: Engine, k: int, recall_of: Callable[[Array], float], span: tuple[float, float]
) -> list[Setting]:
    """The knobs from the last that is short of span[0] to the first that reaches span[1]."""
    settings: list[Setting] = []
    for knob in engine.knobs(k):
        recall = recall_of(engine.search(k, knob)[0])
        if recall < span[0]:
            settings.clear()
        settings.append(Setting(engine, knob, recall, []))
        last = [setting.recall for setting in settings[-3:]]  # a dip in these is no plateau
        if recall >= span[1] or (len(settings) > 3 and max(last) - min(last) <= 1e-3):
            break
    return settings


def _rate_on(front: Sequence[tuple[float, float]], recall: float) -> float:
    """Interpolated on a log scale."""
    for (low, fast), (high, slow) in pairwise(front):
        if low < recall <= high:
            return float(fast * (slow / fast) ** ((recall - low) / (high - low)))
    return front[0][1]


class Race:
    def __init__(
        self,
        engines: Sequence[Engine],
        k: int,
        recall_of: Callable[[Array], float],
        span: tuple[float, float],
        rounds: int = ROUNDS,
        whole: Sequence[Engine] = (),
    ) -> None:
        """The engines in `whole` run with each of their knobs, and their recalls are the `span`."""
        self.names = list(dict.fromkeys(engine.name for engine in (*engines, *whole)))
        self.settings = [each for one in whole for each in _sweep(one, k, recall_of, (0, 2))]
        if recalls := [each.recall for each in self.settings]:
            span = min(recalls), max(recalls)
        self.settings += [each for one in engines for each in _sweep(one, k, recall_of, span)]
        for _ in range(rounds):
            # Settings of like recall run close in time, since it is their ratio that counts.
            for setting in sorted(self.settings, key=lambda setting: setting.recall):
                rows, seconds = setting.engine.search(k, setting.knob)
                setting.rates.append(len(rows) / seconds)

    def front(self, name: str, variant: str | None = None) -> list[tuple[float, float]]:
        """The (recall, median rate) of the engine's settings that no other of its own beats."""
        own = (s for s in self.settings if s.engine.name == name)
        points = [(s.recall, s.rate) for s in own if variant in (None, s.engine.variant)]
        front: list[tuple[float, float]] = []
        for recall, rate in sorted(points, reverse=True):
            if not front or rate > front[-1][1]:
                front.append((recall, rate))
        return front[::-1]

    def rate(self, name: str, recall: float, variant: str | None = None) -> float:
        """At a measured recall, by the engine's best variant. NaN if none reaches it."""
        variants = {s.engine.variant for s in self.settings if s.engine.name == name}
        fronts = (self.front(name, each) for each in variants if variant in (None, each))
        return max((_rate_on(f, recall) for f in fronts if f[-1][0] >= recall), default=math.nan)
