"""What a tenant of 100 points costs does not depend on how many points the others have."""

import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from pydantic_core import to_json

from orthoplex.database.arrays.effort import Patience
from orthoplex.database.filters.mongo import parse_filter
from orthoplex.database.query.facets import Facets
from orthoplex.database.query.fields import Fields
from orthoplex.database.query.lookup import Count
from orthoplex.database.query.narrowing import NarrowedRead
from orthoplex.database.query.ordered import Order, OrderedScroll
from orthoplex.database.query.ranking.by_text import ByText
from orthoplex.database.query.ranking.nearest import Nearest
from orthoplex.database.query.ranking.ranker import QueryOptions
from orthoplex.database.query.scroll import Scroll
from orthoplex.database.query.search.pipeline import Search
from orthoplex.database.query.search.tree import Ranking
from orthoplex.database.state.loading import Loading
from orthoplex.database.state.points import IDS_ONLY
from orthoplex.database.state.state import Host
from orthoplex.database.text.analysis import Analyser
from orthoplex.database.text.field import TextField
from orthoplex.storage.records import METADATA_PART, Batch, CollectionRecord
from tests.database.in_process import read

SIZES = 20_000, 160_000
CONDITIONS = [
    {},
    {"price": {"$lt": 90}, "tags": {"$ne": "t3"}},
    {"$or": [{"at": {"$gte": "2026-02-01"}}, {"name": {"$gt": "n2"}}]},
    {"name": {"$prefix": "n"}, "place": {"$within": {"lat": 0, "lon": 0, "metres": 5e6}}},
    {"body": {"$text": "all w1"}},
    {"body": {"$phrase": "all w1"}, "name": {"$contains": "n"}},
    {"parts": {"$elemMatch": {"a": 1}}},
]


def state_of(size):
    """Each tenant's points lie evenly among all. An edit has left rows and slots out of step."""
    record = CollectionRecord("c", 2, "l2", {}, {}, key=1, rebuilds=0, version=1, stamp=1)
    metadata = [
        {"tenant": tenant, "price": n, "tags": [f"t{n % 7}", "t"], "at": f"2026-0{1 + n % 3}-01"}
        | {"name": f"n{n}-{tenant}", "place": {"lat": n / 2, "lon": 0.5}, "body": f"all w{n % 2}"}
        | {"parts": [{"a": n % 2}, {"a": 2}]}
        for n in range(100)
        for tenant in range(size // 100)
    ]
    vectors = np.random.default_rng(0).normal(size=(size, 2)).astype(np.float32)
    loading = Loading(record)
    loading.add(Batch([*map(str, range(size))], vectors, [*map(to_json, metadata)]))
    state = loading.state(Host(), threads=1)
    edit = Batch([], vectors[:0], [], ["1"], {METADATA_PART: {"0": to_json(metadata[0])}})
    return state.stepped(record, state.indexed(edit, record.properties, 1))


def reads(state, filter):
    query = np.zeros((1, 2), np.float32)
    return {
        "count": Count(filter),
        "facets": Facets(("tags",), filter, 5),
        "scroll": Scroll("", 10, filter, IDS_ONLY),
        "order": OrderedScroll(Order.by(("at",), True), None, 10, filter, IDS_ONLY),
        "fields": Fields(filter),
        "nearest": Nearest(state.schema.spaces[""], query, QueryOptions(filter=filter)),
        "words": Search(
            Ranking(ByText({TextField(("body",), Analyser()): "w1"}), filter=filter), 5
        ),
    }


def costs(state, condition, tenant, by_token):
    """For each read, the rows that it touches, and the most bytes that it holds at once."""
    own, found = {"tenant": tenant}, {}
    filter = parse_filter(condition if by_token else condition | own)
    for name, plan in reads(state, filter).items():
        tracemalloc.start()
        with Patience(1e9) as patience:
            read(state, NarrowedRead(plan, parse_filter(own)) if by_token else plan)
        found[name] = patience.rows, tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return found


def compare_costs():
    states = [*map(state_of, SIZES)]
    for condition in CONDITIONS:
        for state in states:
            for plan in reads(state, parse_filter(condition | {"tenant": 2})).values():
                read(state, plan)  # which builds the indexes
        for tenant, by_token in ((3, False), (4, True)):
            small, large = (costs(state, condition, tenant, by_token) for state in states)
            assert small["facets"][0] >= 100
            for name, (rows, size) in large.items():
                assert rows <= 1.2 * small[name][0] < SIZES[0] // 4, (name, condition, by_token)
                assert size <= small[name][1] + SIZES[1] // 16, (name, condition, by_token)


@pytest.mark.long
def test_a_small_tenant_touches_no_more_rows_in_a_larger_collection():
    """In a process of its own, since tracemalloc also counts what other tests' threads take."""
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        process.submit(compare_costs).result()


def test_only_reads_that_are_quick_stay_on_the_event_loop():
    state, filter = state_of(2000), parse_filter({"tenant": 3})
    for plan in (Count(filter), Facets(("name",), filter, 5)):
        assert plan.quick_kind is not None
        assert plan.run_together([plan], state, 0.001) is None
        part = plan.run(state)
        assert plan.run_together([plan], state, 0.001) == [part]
