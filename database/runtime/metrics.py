"""What /metrics shows.

With several workers prometheus-client keeps each one's counts in a shared folder, and adds them up
for whichever is asked. Sizes are the same in all, so they are read from that worker at that time.
"""

import time
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from itertools import chain
from typing import Any

import prometheus_client
from prometheus_client import CollectorRegistry, Counter, Gauge, Metric, Summary
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.multiprocess import MultiProcessCollector

from .health import Vitals, database_is_up, lag_seconds
from .process_memory import resident_and_private_bytes

SHARED_FOLDER = "PROMETHEUS_MULTIPROC_DIR"  # read as prometheus_client is imported
CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
OTHER_COLLECTIONS = "*"  # a label for those that have none of their own

# A server's one histogram has all these labels, and is shown as these sums of it.
DURATIONS = {
    "orthoplex_request_duration_seconds": ("method", "route", "status"),
    "orthoplex_collection_request_duration_seconds": ("collection", "kind"),
}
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


class Metrics:
    def __init__(self) -> None:
        self.registry = own = CollectorRegistry()
        self.written = Counter(
            "orthoplex_written_points", "Points written or deleted.", registry=own
        )
        self.rebuilds = Counter("orthoplex_rebuilds", "Indexes rebuilt.", ["reason"], registry=own)
        self.backed_up_at: float | None = None  # when the last good scheduled backup began
        self.sample_due_at = 0.0  # when the recall of a live query may next be measured
        queries, candidates = (
            Counter(name, meaning, ["plan"], registry=own)
            for name, meaning in (
                ("orthoplex_queries", "Queries answered."),
                ("orthoplex_candidates", "Points that they considered."),
            )
        )
        # `labels` costs more than what is counted.
        self._of_plan = cache(lambda plan: (queries.labels(plan), candidates.labels(plan)))
        self._recall, self._target = (
            Summary(f"orthoplex_sampled_{name}", meaning, ["collection"], registry=own)
            for name, meaning in (
                ("recall", "The recall of a sample of live queries, against an exact scan."),
                ("target", "The recall that they asked for."),
            )
        )
        self._memory = [
            Gauge(f"orthoplex_{name}_bytes", meaning, multiprocess_mode="livesum", registry=own)
            for name, meaning in (
                ("resident_memory", "Memory held by all workers."),
                ("private_memory", "The part of that which the system cannot take back."),
            )
        ]

    def count_queries(self, plan: str, count: int, candidates: int) -> None:
        queries, considered = self._of_plan(plan)
        queries.inc(count)
        considered.inc(candidates)

    def note_recall(self, collection: str, measured: float, target: float) -> None:
        self._recall.labels(collection).observe(measured)
        self._target.labels(collection).observe(target)

    def note_memory(self) -> None:
        with suppress(OSError):  # as when the process has no descriptor to spare
            for gauge, size in zip(self._memory, resident_and_private_bytes(), strict=True):
                gauge.set(size)

    def counts(self, workers: Sequence[Vitals]) -> Iterator[Metric]:
        """Those of all the workers."""
        return _Scrape(self.registry, {}, workers).collect()

    def exposition(self, collections: Sizes, workers: Sequence[Vitals]) -> bytes:
        scrape = _Scrape(self.registry, collections, workers, self.backed_up_at)
        return prometheus_client.generate_latest(scrape)


@dataclass
class _Scrape:
    _own: CollectorRegistry
    _collections: Sizes
    _workers: Sequence[Vitals]
    _backed_up_at: float | None = None

    def collect(self) -> Iterator[Metric]:
        counts: Any = self._own
        if len(self._workers) > 1:
            counts = MultiProcessCollector(None)  # type: ignore[no-untyped-call]
        names = {None, OTHER_COLLECTIONS, *self._collections}
        for metric in chain.from_iterable(map(_as_shown, counts.collect())):
            metric.samples = [
                sample
                for sample in metric.samples
                if sample.labels.get("collection") in names and not sample.name.endswith("_created")
            ]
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
        if self._backed_up_at is not None:
            yield GaugeMetricFamily(
                "orthoplex_backup_age_seconds",
                "Since the last good scheduled backup began; infinite if all have failed.",
                max(0.0, time.time() - self._backed_up_at),
            )

    def _sizes(self) -> Iterator[Metric]:
        for place, (name, meaning) in enumerate(SIZES.items()):
            family = GaugeMetricFamily(name, meaning, labels=["collection"])
            for collection, sizes in self._collections.items():
                if place < len(sizes):
                    family.add_metric([collection], sizes[place])
            yield family


def _as_shown(metric: Metric) -> Iterator[Metric]:
    if metric.type != "histogram":
        yield metric
        return
    for name, kept in DURATIONS.items():
        sums: dict[tuple[str, Any], float] = defaultdict(float)
        for sample, labels, value, *_ in metric.samples:
            if labels[kept[0]]:
                shown = tuple((key, labels[key]) for key in (*kept, "le") if key in labels)
                sums[sample.replace(metric.name, name), shown] += value
        family = Metric(name, metric.documentation, metric.type)
        for (sample, shown), value in sums.items():
            family.add_sample(sample, dict(shown), value)
        yield family
