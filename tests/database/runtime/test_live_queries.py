"""The memory that a process spends on the queries that it has lately answered."""

import gc
import tracemalloc

import numpy as np

from orthoplex.database.runtime import live_queries
from orthoplex.database.runtime.live_queries import LiveQueries


def test_many_collections_of_short_vectors_stay_within_the_limit(monkeypatch):
    monkeypatch.setattr(live_queries, "ALL_BYTES", 1 << 20)
    live, queries = LiveQueries(), np.ones((1000, 4), np.float32)
    tracemalloc.start()
    try:
        for name in range(50):
            live.of(str(name), 1, 4).add(queries, 10, 0.95)
        live.trim()
        gc.collect()  # which frees the tuples that Python keeps for later
        held, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert held < 1 << 20
    assert min(len(live.of(str(name), 1, 4).last()) for name in range(50)) > 50


def test_a_busy_collection_keeps_its_sample_among_thousands_of_quiet_ones(monkeypatch):
    live, queries = LiveQueries(), np.ones((1000, 384), np.float32)
    for name in range(3000):
        live.of(str(name), 1, 384).add(queries[:1], 10, 0.95)
    (busy := live.of("busy", 1, 384)).add(queries, 10, 0.95)
    live.trim()
    assert len(busy.last()) == 1000
    monkeypatch.setattr(live_queries, "ALL_BYTES", 6 << 20)
    live.trim()
    assert 500 < len(busy.last()) < 1000
    assert len(live.of("0", 1, 384).last()) == 1
