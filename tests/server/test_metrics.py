import random
from types import SimpleNamespace

import numpy as np
import pytest
from prometheus_client import Histogram
from prometheus_client.parser import text_string_to_metric_families

from orthoplex.database.runtime.health import Vitals
from orthoplex.database.runtime.metrics import DURATIONS, Metrics
from orthoplex.server import latencies
from tests.reference import distances
from tests.rest import clustered, eventually, packed


def test_metrics_tell_what_was_served_and_forget_a_dropped_collection(api):
    vectors = clustered(500, 16)
    docs = api.create(16)
    docs.put(vectors)
    before = api.metrics()
    results = docs.call("query/batch", vectors=[*map(packed, vectors[:7])])["results"]
    docs.send("scroll", limit=0)
    after = api.metrics()

    def gained(name, *labels):
        own = [sample for sample in after if sample[: 1 + len(labels)] == (name, *labels)]
        return sum(after[sample] - before.get(sample, 0) for sample in own)

    assert gained("orthoplex_queries_total") == 7
    assert gained("orthoplex_candidates_total") == sum(r["stats"]["candidates"] for r in results)
    route = "/v1/collections/{name}/scroll"
    assert gained("orthoplex_request_duration_seconds_count", "POST", route, "422") == 1
    index = docs.info()["index"]
    assert after["orthoplex_index_bytes", docs.name] == index["memory_bytes"]
    assert after["orthoplex_drift", docs.name] == index["drift"]
    assert after["orthoplex_resident_memory_bytes",] > index["memory_bytes"]
    docs.drop()
    assert not any(docs.name in sample for sample in api.metrics())


@pytest.mark.parametrize("most_joint", [0, 5, 1000])
def test_durations_are_shown_as_two_plain_histograms_would_be(monkeypatch, most_joint):
    def samples(families):
        every = (sample for family in families for sample in family.samples)
        shown = (s for s in every if "duration" in s.name and not s.name.endswith("_created"))
        return sorted((s.name, sorted(s.labels.items()), s.value) for s in shown)

    monkeypatch.setattr(latencies, "MOST_JOINT", most_joint)
    rng, metrics = random.Random(0), Metrics()
    catalog = SimpleNamespace(runtime=SimpleNamespace(metrics=metrics), closed_count=0)
    counted = latencies.Latencies(catalog)
    by_route, by_collection = (
        Histogram(name, "", labels, buckets=latencies.BUCKETS, registry=None)
        for name, labels in DURATIONS.items()
    )
    for _ in range(300):
        seconds, name = 2.0 ** rng.randint(-13, 7), rng.choice(["", "a", "b"])
        route = "POST", rng.choice(["/x", "/y"]), rng.choice([200, 404])
        counted.observe(seconds, *route, name, kind := rng.choice(["read", "write"]))
        by_route.labels(*route).observe(seconds)
        if name:
            by_collection.labels(name, kind).observe(seconds)
    shown = text_string_to_metric_families(
        metrics.exposition({"a": [], "b": []}, [Vitals()]).decode()
    )
    assert samples(shown) == samples([*by_route.collect(), *by_collection.collect()]) != []


def test_sampled_recall_is_what_brute_force_finds(api):
    query, *vectors = np.random.default_rng(0).standard_normal((20_000, 128))  # hard to hash
    docs = api.create(128, index={"links": 0})
    docs.put(vectors)
    docs.settle()
    true = {*map(str, np.argsort(distances(vectors, query, "l2"))[:50])}
    recall = len(true & {*docs.nearest(query, k=50, recall=0.2)}) / 50
    assert recall < 1

    def means():
        docs.nearest(query, k=50, recall=0.2)
        now, names = api.metrics(), ("orthoplex_sampled_recall", "orthoplex_sampled_target")
        if all(now.get((f"{name}_count", docs.name)) for name in names):
            return [
                now[f"{name}_sum", docs.name] / now[f"{name}_count", docs.name] for name in names
            ]
        return None

    eventually(lambda: means() == pytest.approx([recall, 0.2]))
    docs.drop()
