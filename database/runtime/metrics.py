"""What /metrics shows.

With several workers prometheus-client keeps each one's counts in a shared folder, and adds them up
for whichever is asked. Sizes are the same in all, so they are read from that worker at that time.
"""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache

import prometheus_client
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, Metric, Summary
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.multiprocess import MultiProcessCollector

from .health import Vitals, database_is_up, lag_seconds
from .process_memory import resident_and_private_bytes

SHARED_FOLDER = "PROMETHEUS_MULTIPROC_DIR"  # read as prometheus_client is imported
CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

prometheus_client.disable_created_metrics()  # type: ignore[no-untyped-call]
OWN = CollectorRegistry()

REQUESTS = Histogram(
    "orthoplex_request_duration_seconds",
    "From a request's head to its answer.",
    ["method", "route", "status"],
    buckets=(0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1, 2.5, 10, 60),
    registry=OWN,
)
QUERIES = Counter("orthoplex_queries", "Queries answered.", ["plan"], registry=OWN)
CANDIDATES = Counter("orthoplex_candidates", "Points that they considered.", ["plan"], registry=OWN)
WRITTEN = Counter("orthoplex_written_points", "Points written or deleted.", registry=OWN)
REBUILDS = Counter("orthoplex_rebuilds", "Indexes rebuilt.", ["reason"], registry=OWN)
RECALL = Summary(
    "orthoplex_sampled_recall",
    "The recall of a sample of live queries, against an exact scan.",
    ["collection"],
    registry=OWN,
)
TARGET = Summary(
    "orthoplex_sampled_target", "The recall that they asked for.", ["collection"], registry=OWN
)
MEMORY = Gauge(
    "orthoplex_resident_memory_bytes",
    "Memory held by all workers.",
    multiprocess_mode="livesum",
    registry=OWN,
)
PRIVATE_MEMORY = Gauge(
    "orthoplex_private_memory_bytes",
    "The part of that which the system cannot take back.",
    multiprocess_mode="livesum",
    registry=OWN,
)
SIZES = {
    "orthoplex_points": "Points in a collection.",
    "orthoplex_version": "Its last write.",
    "orthoplex_index_bytes": "Its indexes, in memory or in files.",
    "orthoplex_private_bytes": "What of it is in a worker's own memory.",
    "orthoplex_mapped_bytes": "What of it is in files.",
    "orthoplex_drift": "How unlike the rest its recent points are.",
    "orthoplex_index_error": "1 while it reports an error.",
}

Sizes = Mapping[str, Sequence[float]]  # by collection: the values of SIZES, or of its first few


@cache  # `labels` costs more than what is counted
def requests(method: str, route: str, status: int) -> Histogram:
    """The histogram of such requests' times."""
    return REQUESTS.labels(method, route, str(status))


@cache
def _plan_counters(plan: str) -> tuple[Counter, Counter]:
    return QUERIES.labels(plan), CANDIDATES.labels(plan)


def count_query(plan: str, candidates: int) -> None:
    """Counts one search of an index."""
    queries, considered = _plan_counters(plan)
    queries.inc()
    considered.inc(candidates)


def note_memory() -> None:
    """Records this worker's."""
    with suppress(OSError):  # as when the process has no descriptor to spare
        resident, private = resident_and_private_bytes()
        MEMORY.set(resident)
        PRIVATE_MEMORY.set(private)


def exposition(collections: Sizes, workers: Sequence[Vitals]) -> bytes:
    """The text of /metrics."""
    return prometheus_client.generate_latest(_Scrape(collections, workers))


class _Scrape:
    def __init__(self, collections: Sizes, workers: Sequence[Vitals]) -> None:
        self._collections = collections
        self._workers = workers

    def collect(self) -> Iterator[Metric]:
        shared = SHARED_FOLDER in os.environ
        counts = MultiProcessCollector(None) if shared else OWN  # type: ignore[no-untyped-call]
        names = {None, *self._collections}
        for metric in counts.collect():
            metric.samples = [s for s in metric.samples if s.labels.get("collection") in names]
            yield metric
        yield from self._sizes()
        yield GaugeMetricFamily(
            "orthoplex_follower_lag_seconds",
            "The longest since any index was known to be level with the database.",
            lag_seconds(self._workers),
        )
        yield GaugeMetricFamily(
            "orthoplex_database_up",
            "1 if the database has just answered every worker.",
            database_is_up(self._workers),
        )

    def _sizes(self) -> Iterator[Metric]:
        for place, (name, meaning) in enumerate(SIZES.items()):
            family = GaugeMetricFamily(name, meaning, labels=["collection"])
            for collection, sizes in self._collections.items():
                if place < len(sizes):
                    family.add_metric([collection], sizes[place])
            yield family
