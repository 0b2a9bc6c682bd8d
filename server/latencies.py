"""How long requests take, by route and by collection."""

from functools import cache

from prometheus_client import Histogram

from ..database.collections.catalog import Catalog
from ..database.runtime.metrics import DURATIONS, OTHER_COLLECTIONS

BUCKETS = (0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1, 2.5, 10, 60)
MOST_COLLECTIONS = 100  # that a worker gives a label; each makes up to 32 series in /metrics
MOST_JOINT = 1000  # pairs of a route and a collection; none is ever freed, and a scrape reads all


class Latencies:
    """A request is counted once, under all its labels. A scrape adds those up both ways."""

    def __init__(self, catalog: Catalog) -> None:
        meaning, labels = "From a request's head to its answer.", sum(DURATIONS.values(), ())
        registry = catalog.runtime.metrics.registry
        self._all = Histogram("durations", meaning, labels, registry=registry, buckets=BUCKETS)
        self._catalog, self._closed_count = catalog, 0
        self._labelled: set[str] = set()
        self._series = cache(self._new_series)  # `labels` costs more than what is counted

    def observe(
        self, seconds: float, method: str, route: str, status: int, name: str, kind: str
    ) -> None:
        """`name` is that of the collection, or empty."""
        if name and name not in self._labelled:
            name = self._label(name)
        for histogram in self._series(method, route, status, name, kind):
            histogram.observe(seconds)

    def _new_series(self, *labels: object) -> list[Histogram]:
        if self._series.cache_info().currsize < MOST_JOINT:
            return [self._all.labels(*labels)]
        return [self._all.labels(*labels[:3], "", ""), self._all.labels("", "", "", *labels[3:])]

    def _label(self, name: str) -> str:
        """The first collections to be used get a label each, and the rest share one."""
        if self._closed_count != self._catalog.closed_count:
            self._closed_count = self._catalog.closed_count
            self._labelled &= self._catalog.held.keys()
        if len(self._labelled) >= MOST_COLLECTIONS:
            return OTHER_COLLECTIONS
        self._labelled.add(name)
        return name
