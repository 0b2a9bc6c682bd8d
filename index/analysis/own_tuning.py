"""The tuning of an `Index`, which has no background work: a search or a rebuild looks after it."""

import json
import time
from dataclasses import asdict, replace
from threading import Lock

import numpy as np

from ..kernels import Vectors
from ..lsh.settings import check_integer
from ..query import check_chance
from ..snapshot import Arrays
from ..tuning import Efforts, Tuned, Tuning
from ..view import View
from .live_queries import RecentQueries, Watch, stacked
from .tuner import (
    HITS_AT_ONCE,
    basis_of,
    chosen_queries,
    fitted,
    holds_for,
    scored,
    try_ways,
    ways_to_try,
)

CHECKED, CHECKED_OF = 8, 4096  # live queries, which adds under 2% to their time


class OwnTuning:
    def __init__(self, dim: int) -> None:
        self.recent = RecentQueries(dim)
        self._withdrawn: Tuned | None = None
        self._fit: tuple[Watch, Vectors] | None = None  # with the sample
        self._trusted: tuple[object, Tuning | None, bool] = None, None, False  # the last look
        self._checking = Lock()

    @property
    def tuning(self) -> Tuning | None:
        return fit[0].tuning if (fit := self._fit) else None

    def status(self, view: View) -> Tuned | None:
        tuning = self.tuning
        return tuning.status(holds_for(tuning, view)) if tuning else self._withdrawn

    def tune(self, view: View, queries: Vectors | None, k: int, recall: float) -> Tuned:
        k = check_integer("k", k, 1, 2**31)
        if not 0 < recall < 1:
            raise ValueError(f"a tuning's recall must be above 0 and below 1, not {recall!r}")
        queries = stacked(self.recent.last(), view.dim) if queries is None else queries
        if not (view.count and len(queries)):
            raise ValueError(
                "tuning needs some points, and queries: given ones, or recent searches"
            )
        queries = queries[chosen_queries(queries)]
        return self._fit_to(view, queries, k, float(recall)).measured

    def drop(self) -> None:
        self._fit = self._withdrawn = None

    def refit(self, view: View) -> None:
        if (fit := self._fit) and view.count:
            before = fit[0].tuning.measured
            self._fit_to(view, fit[1], before.k, before.target)

    def efforts(self, view: View, queries: Vectors, k: int, recall: float) -> Efforts:
        """For queries that have no filter. It remembers them, and now and then checks a few."""
        k = k if type(k) is int else check_integer("k", k, 1, 2**31)
        self.recent.add(queries, k, check_chance("recall", recall))
        fit = self._fit
        if fit is None or not (tuning := fit[0].tuning).serves(k, recall):
            return ()
        trusted = self._trusted
        if trusted[0] is not view.alive or trusted[1] is not tuning:
            trusted = self._trusted = view.alive, tuning, holds_for(tuning, view)
        if trusted[2] and fit[0].unseen >= CHECKED_OF and not self._checking.locked():
            self._check(view, fit[0])
        return tuning.efforts if trusted[2] and self._fit else ()

    def to_arrays(self) -> Arrays:
        if not (fit := self._fit):
            return {}
        about = np.frombuffer(json.dumps(asdict(fit[0].tuning)).encode(), np.uint8)
        return {"tuning": about, "tuning/queries": fit[1]}

    def restore(self, arrays: Arrays) -> None:
        """Raises ValueError, whose message lacks its subject."""
        try:
            if "tuning" in arrays:
                tuning = Tuning.of(json.loads(arrays["tuning"].tobytes()))
                self._hold(tuning, np.array(arrays["tuning/queries"]))
        except (KeyError, TypeError, ValueError) as error:
            raise ValueError(f"is damaged: {error!r}") from None

    def _fit_to(self, view: View, queries: Vectors, k: int, recall: float) -> Tuning:
        basis = basis_of(view)
        ways, step = ways_to_try(recall, basis), max(1, HITS_AT_ONCE // k)
        scores = [
            scored([try_ways(view, queries[at : at + step], None, k, recall, ways)])
            for at in range(0, len(queries), step)
        ]
        tuning = fitted(queries, scores, view.metric, k, recall, basis)
        self._hold(tuning, queries)
        return tuning

    def _hold(self, tuning: Tuning, sample: Vectors) -> None:
        self._fit, self._withdrawn = (Watch(tuning, self.recent, time.monotonic()), sample), None

    def _check(self, view: View, watch: Watch) -> None:
        about, ways, truth = watch.tuning.measured, [watch.tuning.efforts], watch.true_recall
        with self._checking:
            for queries in watch.rounds(CHECKED):
                vectors = stacked(queries, view.dim)
                trial = try_ways(
                    view, vectors, None, about.k, about.target, ways, true_recall=truth
                )
                watch.weigh(scored([trial]).misses[:, 0])
            if watch.shortfall and self.tuning is watch.tuning:
                self._fit, self._withdrawn = None, replace(about, withdrawn=watch.shortfall)
