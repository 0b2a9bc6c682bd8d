"""Random operations go through qdrant-client to us and to its local mode, and must agree."""

import json
import random
import uuid
from collections import Counter

import pytest
from qdrant_client import QdrantClient, models

from tests.server.qdrant.samples import IDS, some, some_filter, some_key, some_payload

DIM = 6
STEPS = 250
MIDDLING_SCORES = {"Cosine": 0.1, "Dot": -0.2, "Euclid": 3.3, "Manhattan": 6.5}


class Twins:
    """One collection in both places, and the operations to draw from."""

    def __init__(self, client, name, distance, vector_name, seed):
        self.ours, self.local, self.name = client, QdrantClient(":memory:"), name
        self.using = vector_name
        self.middling_score = MIDDLING_SCORES[distance]
        self.rng = random.Random(seed)
        self.points_compared = Counter()
        params = models.VectorParams(size=DIM, distance=distance)
        self.both("create_collection", vectors_config=self.named(params))

    def both(self, method, **arguments):
        return [getattr(side, method)(self.name, **arguments) for side in (self.ours, self.local)]

    def agree(self, operation, ours, local, asked):
        assert [point.id for point in ours] == [point.id for point in local], asked
        for mine, theirs in zip(ours, local, strict=True):
            assert as_json(mine.payload) == as_json(theirs.payload), asked
            assert flat(mine.vector) == pytest.approx(flat(theirs.vector), abs=1e-6), asked
            if isinstance(theirs, models.ScoredPoint):
                assert mine.score == pytest.approx(theirs.score, abs=1e-5), asked
        self.points_compared[operation] += len(ours)

    # What is drawn.

    def named(self, value):
        return value if self.using is None else {self.using: value}

    def vector(self):
        return [self.rng.gauss(0, 1) for _ in range(DIM)]

    def spelt(self, ids):
        def respelt(id):
            return self.rng.choice([id, id.upper(), uuid.UUID(id).hex])

        return [respelt(id) if isinstance(id, str) else id for id in ids]

    def existing(self, most):
        ids = [point.id for point in self.local.scroll(self.name, limit=len(IDS))[0]]
        return self.spelt(self.rng.sample(ids, min(len(ids), self.rng.randint(1, most))))

    def maybe_filter(self):
        return some_filter(self.rng) if self.rng.random() < 0.6 else None

    def target(self):
        return (self.rng.random() < 0.5 and self.existing(6)) or some_filter(self.rng)

    def selectors(self):
        keys = [some_key(self.rng) for _ in range(self.rng.randrange(4))]
        payloads = [
            *(True, True, False, keys),
            models.PayloadSelectorInclude(include=keys),
            models.PayloadSelectorExclude(exclude=keys),
        ]
        return self.rng.choice(payloads), self.rng.choice([False, True, [self.using or ""]])

    def query_request(self):
        rng = self.rng
        nearest = rng.choice([self.vector(), self.vector(), *self.existing(1)])
        mmr = models.Mmr(
            diversity=rng.choice([None, 0, 0.3, 1]), candidates_limit=rng.choice([None, 4, 30])
        )
        query = rng.choice([nearest, nearest, models.NearestQuery(nearest=nearest, mmr=mmr), None])
        with_payload, with_vector = self.selectors()
        return models.QueryRequest(
            query=query,
            using=self.using,
            filter=self.maybe_filter(),
            params=rng.choice([None, models.SearchParams(exact=True, hnsw_ef=7)]),
            score_threshold=None if query is None else rng.choice([None, self.middling_score]),
            limit=rng.choice([1, 5, 10, 100]),
            offset=rng.choice([None, 0, 2]),
            with_payload=with_payload,
            with_vector=with_vector,
        )

    # Writes.

    def upsert(self):
        ids = self.spelt(self.rng.choices(IDS, k=self.rng.randint(1, 25)))
        points = [
            models.PointStruct(
                id=id, vector=self.named(self.vector()), payload=some_payload(self.rng) or None
            )
            for id in ids
        ]
        batch = models.Batch(
            ids=ids,
            vectors=self.named([self.vector() for _ in ids]),
            payloads=[some_payload(self.rng) for _ in ids] if self.rng.random() < 0.9 else None,
        )
        self.both("upsert", points=self.rng.choice([points, batch]))

    def delete(self):
        ids = self.spelt(self.rng.sample(IDS, 3))
        self.both("delete", points_selector=self.rng.choice([ids, some_filter(self.rng)]))

    def edit(self):
        rng, target = self.rng, self.target()
        method, arguments = rng.choices(
            [
                ("set_payload", {"payload": some_payload(rng)}),
                ("set_payload", {"payload": some_payload(rng, 0), "key": some_key(rng)}),
                ("delete_payload", {"keys": [some_key(rng), some_key(rng)]}),
                ("overwrite_payload", {"payload": some_payload(rng)}),
                ("clear_payload", {}),
            ],
            [2, 3, 3, 1, 1],
        )[0]
        arguments["points_selector" if method == "clear_payload" else "points"] = target
        self.both(method, **arguments)
        (ours, _), (local, _) = self.both("scroll", limit=len(IDS))
        self.agree("edit", ours, local, (method, arguments))

    # Reads.

    def retrieve(self):
        with_payload, with_vectors = self.selectors()
        asked = {"with_payload": with_payload, "with_vectors": with_vectors}
        found = self.both("retrieve", ids=self.spelt(some(self.rng, IDS, 12)), **asked)
        self.agree("retrieve", *found, asked)

    def scroll(self):
        with_payload, with_vectors = self.selectors()
        asked = {
            "scroll_filter": self.maybe_filter(),
            "limit": self.rng.choice([7, 10, 30]),
            "offset": self.rng.choice([None, *self.spelt([self.rng.choice(IDS)])]),
            "with_payload": with_payload,
            "with_vectors": with_vectors,
        }
        while True:
            (ours, our_next), (local, asked["offset"]) = self.both("scroll", **asked)
            self.agree("scroll", ours, local, asked)
            assert our_next == asked["offset"], asked
            if our_next is None:
                return

    def count(self):
        filter = self.maybe_filter()
        ours, local = self.both("count", count_filter=filter)
        assert ours == local, filter
        self.points_compared["count"] += ours.count

    def query(self):
        asked = self.query_request()
        ours, local = self.both(
            "query_points",
            **{name: getattr(asked, name) for name in ("query", "using", "limit", "offset")},
            query_filter=asked.filter,
            search_params=asked.params,
            score_threshold=asked.score_threshold,
            with_payload=asked.with_payload,
            with_vectors=asked.with_vector,
        )
        operation = "mmr" if isinstance(asked.query, models.NearestQuery) else "query"
        self.agree(operation, ours.points, local.points, asked)

    def query_batch(self):
        requests = [self.query_request() for _ in range(3)]
        answers = self.both("query_batch_points", requests=requests)
        for ours, local, asked in zip(*answers, requests, strict=True):
            self.agree("query_batch", ours.points, local.points, asked)


def as_json(payload):
    """So that 1, 1.0 and true differ."""
    return json.dumps(payload, sort_keys=True)


def flat(vector):
    """A form that `approx` can compare, with the name kept."""
    named = vector if isinstance(vector, dict) else {None: vector or []}
    return {(name, i): x for name, values in named.items() for i, x in enumerate(values)}


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:Local mode performs exact")
@pytest.mark.parametrize(
    ("distance", "vector_name", "seed"),
    [("Cosine", None, 0), ("Dot", "text", 1), ("Euclid", "", 2), ("Manhattan", None, 3)],
)
def test_random_operations_agree_with_local_mode(client, name, distance, vector_name, seed):
    twins = Twins(client, name, distance, vector_name, seed)
    weights = {
        twins.upsert: 3,
        twins.delete: 1,
        twins.edit: 3,
        twins.retrieve: 1,
        twins.scroll: 2,
        twins.count: 2,
        twins.query: 6,
        twins.query_batch: 1,
    }
    for operation in twins.rng.choices([*weights], weights.values(), k=STEPS):
        operation()
    assert len(twins.points_compared) == 7
    assert min(twins.points_compared.values()) > 20, twins.points_compared
    ours, local = twins.both("get_collection")
    assert ours.points_count == local.points_count
    assert ours.config.params.vectors == local.config.params.vectors
