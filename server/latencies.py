"""The histograms of how long requests take."""

from functools import cache

from prometheus_client import Histogram

from ..database.collections.catalog import Catalog
from ..database.runtime.metrics import OTHER_COLLECTIONS

DURATIONS = (0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1, 2.5, 10, 60)
MOST_COLLECTIONS = 100  # that a worker gives a label; each makes up to 32 series


class Latencies:
    """`labels` costs more than what is counted, so each label's histogram is kept."""

    def __init__(self, catalog: Catalog) -> None:
        by_route, self._by_collection = (
            Histogram(
                f"orthoplex_{name}_duration_seconds",
                "From a request's head to its answer.",
                labels,
                buckets=DURATIONS,
                registry=catalog.runtime.metrics.registry,
            )
            for name, labels in (
                ("request", ["method", "route", "status"]),
                ("collection_request", ["collection", "kind"]),
            )
        )
        self.of_route = cache(by_route.labels)
        self._catalog, self._closed_count = catalog, 0
        self._labelled: dict[str, dict[str, Histogram]] = {}

    def of_collection(self, name: str, kind: str) -> Histogram:
        """The first collections to be used get a label each, and the rest share one."""
        if (kinds := self._labelled.get(name)) is None:
            self._forget_dropped()
            if len(self._labelled) - (OTHER_COLLECTIONS in self._labelled) >= MOST_COLLECTIONS:
                name = OTHER_COLLECTIONS
            kinds = self._labelled.setdefault(name, {})
        if kind not in kinds:
            kinds[kind] = self._by_collection.labels(name, kind)
        return kinds[kind]

    def _forget_dropped(self) -> None:
        if self._closed_count != self._catalog.closed_count:
            self._closed_count = self._catalog.closed_count
            for name in self._labelled.keys() - self._catalog.held.keys() - {OTHER_COLLECTIONS}:
                del self._labelled[name]
