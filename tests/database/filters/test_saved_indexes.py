"""What has been worked out from metadata lies in the snapshot's files, and outlasts writes."""

import tracemalloc
from contextlib import closing
from functools import partial

import numpy as np
import pytest
from pydantic_core import to_json

from orthoplex.database.filters import matching
from orthoplex.database.filters.mongo import parse_filter
from orthoplex.database.query.facets import Facets
from orthoplex.database.query.fields import Fields
from orthoplex.database.query.lookup import Count
from orthoplex.database.query.ordered import Order, OrderedScroll
from orthoplex.database.state import summary
from orthoplex.database.state.points import IDS_ONLY
from orthoplex.database.text import field
from orthoplex.storage.records import Batch
from tests.database.in_process import nearest, put, read, replica_of
from tests.reference import distances
from tests.rest import clustered

SIZE = 100_000
PARSERS = (matching, "loads"), (matching, "members_of"), (field, "members_of"), (summary, "loads")
FILTERS = [  # each with what it means for the point of a number
    ({"tenant": 7}, lambda i: i % 1000 == 7),
    ({"tenant": {"$in": [*range(30)]}}, lambda i: i % 1000 < 30),
    ({"tenant": {"$ne": 7}}, lambda i: i % 1000 != 7),
    ({"price": {"$gte": 1000, "$lt": 20_000}}, lambda i: (i >= 2000) & (i < 40_000)),
    ({"at": {"$gte": "2090-01-01"}}, lambda i: i % 100 >= 90),
    ({"tags": "t3", "name": {"$prefix": "n0"}}, lambda i: (i % 7 == 3) & (i < 10_000)),
    ({"body": {"$text": "w5"}}, lambda i: i % 50 == 5),
    ({"body": {"$phrase": "about w5"}}, lambda i: i % 50 == 5),
    ({"place": {"$within": {"lat": 0, "lon": 0, "metres": 5e5}}}, lambda i: i % 80 < 5),
]


def batch(numbers, vectors):
    metadata = [
        {"tenant": i % 1000, "price": i / 2, "at": f"20{i % 100:02}-06-01", "name": f"n{i:05}"}
        | {"tags": ["t", f"t{i % 7}"], "body": f"about w{i % 50}"}
        | {"place": {"lat": i % 80, "lon": 0}}
        for i in numbers
    ]
    return Batch([*map(str, numbers)], vectors[numbers], [*map(to_json, metadata)])


def answers(replica):
    reads = [Count(parse_filter(filter)) for filter, _ in FILTERS]
    newest = OrderedScroll(Order.by(("at",), True), None, 3, None, IDS_ONLY)
    others = Fields(), Facets(("tags",), None, 3), newest
    return [read(replica.state, each) for each in (*reads, *others)]


def noting(sizes, parse, text, *more):
    sizes.append(len(text))
    return parse(text, *more)


@pytest.mark.long
def test_a_restart_and_a_write_lose_nothing_and_little_memory_is_private(
    sqlite_location, tmp_path, monkeypatch
):
    vectors, numbers, parsed = clustered(SIZE, 16), np.arange(SIZE), []
    with closing(sqlite_location.open()) as store:
        store.create("c", 16, "l2", {})
        first = replica_of(store, folder=tmp_path)
        for start in range(0, SIZE, 10_000):
            put(first, batch([*range(start, start + 10_000)], vectors))
        expected = answers(first)
        assert expected[: len(FILTERS)] == [passes(numbers).sum() for _, passes in FILTERS]
        first.save(wait=True)

        for module, name in PARSERS:
            monkeypatch.setattr(module, name, partial(noting, parsed, getattr(module, name)))
        tracemalloc.start()
        second = replica_of(store, folder=tmp_path)
        assert (answers(second), parsed) == (expected, [])
        on_heap, _ = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        data = vectors.nbytes + second.state.rows.log.metadata.nbytes
        assert on_heap + second.state.nbytes - second.snapshot.mapped_bytes < 0.3 * data

        put(second, batch([7], vectors))
        assert answers(second) == expected
        assert 0 < max(parsed) < 300 > len(parsed)

        queries = clustered(SIZE + 30, 16)[-30:]
        for filter, passes in FILTERS:
            inside, found = numbers[passes(numbers)], 0
            hits = nearest(second.state, queries, filter=parse_filter(filter), recall=0.95)
            for query, (ids, _) in zip(queries, hits, strict=True):
                true = inside[distances(vectors[inside], query, "l2").argsort()[:10]]
                found += len({*map(int, ids)} & {*true.tolist()})
            assert found >= 0.95 * 10 * len(queries), filter
