"""Random writes go through qdrant-client to us and to its local mode, and leave the same points."""

import json
import random
from collections import Counter

import pytest
from qdrant_client import QdrantClient, models
from qdrant_client.http.exceptions import UnexpectedResponse

from tests.server.qdrant.samples import IDS, some, some_filter, some_key, some_payload

STEPS = 80
MAX_SIM = {"multivector_config": {"comparator": "max_sim"}}
DENSE = {"size": 3, "distance": "Cosine"}
BYTES = {"size": 2, "distance": "Euclid", "datatype": "uint8"}
# None stands for a sparse vector.
COLLECTIONS = {
    "unnamed": {"": DENSE, "words": None},
    "one name": {"text": DENSE},
    "unnamed multi": {"": DENSE | MAX_SIM, "words": None},
    "several": {"a": DENSE, "b": BYTES, "m": BYTES | MAX_SIM, "s": None, "t": None},
}


class Twins:
    """One collection in both places."""

    def __init__(self, client, name, vectors, seed):
        self.ours, self.local, self.name = client, QdrantClient(":memory:"), name
        self.vectors, self.rng, self.changes = dict(vectors), random.Random(seed), Counter()
        dense = {key: models.VectorParams(**about) for key, about in vectors.items() if about}
        sparse = {key: models.SparseVectorParams() for key in vectors.keys() - dense.keys()}
        self.both("create_collection", dense.get("", dense), sparse)
        self.points = []

    def both(self, method, *arguments, **more):
        sides = self.ours, self.local
        return [getattr(side, method)(self.name, *arguments, **more) for side in sides]

    def compare(self, kind, asked):
        (ours, _), (local, _) = self.both("scroll", limit=len(IDS), with_vectors=True)
        assert [contents(point) for point in ours] == [contents(p) for p in local], asked
        for mine, theirs in zip(ours, local, strict=True):
            assert numbers(mine.vector) == pytest.approx(numbers(theirs.vector), abs=1e-6), asked
        self.changes[kind] += ours != self.points
        self.points = ours

    def value(self, name):
        rng, about = self.rng, self.vectors[name]
        if about is None:
            indices = some(rng, [0, 1, 5, 77, 2**32 - 1], 4)
            return models.SparseVector(indices=indices, values=[rng.random() for _ in indices])
        rows = [[float(rng.randint(1, 255)) for _ in range(about["size"])] for _ in range(3)]
        return rows[: rng.randint(1, 3)] if "multivector_config" in about else rows[0]

    def names(self, fewest):
        return self.rng.sample([*self.vectors], self.rng.randint(fewest, len(self.vectors)))

    def named(self, fewest):
        values = {name: self.value(name) for name in self.names(fewest)}
        # Local mode takes a bare vector only while no other dense one has a name.
        is_alone = [name for name, about in self.vectors.items() if about] == [*values] == [""]
        return values[""] if is_alone and self.rng.random() < 0.5 else values

    def filter(self):
        rng, total = self.rng, self.rng.randint(2, 5)
        condition = rng.choice(
            [
                {"has_vector": rng.choice([*self.vectors, "", "unknown"])},
                {"slice": {"total": total, "index": rng.randrange(total)}},
            ]
        )
        own = models.Filter.model_validate({rng.choice(["must", "must_not"]): [condition]})
        return rng.choice([own, some_filter(rng)])

    def existing(self):
        ids = [point.id for point in self.points]
        return self.rng.sample(ids, min(len(ids), self.rng.randint(1, 6)))

    def target(self, by_id):
        ids = by_id and self.rng.random() < 0.5 and self.existing()
        return {"points": ids} if ids else {"filter": self.filter()}

    def upsert(self):
        rng = self.rng
        ids = rng.sample(IDS, rng.randint(1, 20))
        guards = {
            "update_mode": rng.choice([None, "upsert", "insert_only", "update_only"]),
            "update_filter": rng.choice([None, self.filter()]),
        }
        if rng.random() < 0.3:
            columns = {name: [self.value(name) for _ in ids] for name in self.names(0)}
            payloads = [some_payload(rng) for _ in ids]
            return {"batch": {"ids": ids, "vectors": columns, "payloads": payloads}, **guards}
        points = [{"id": id, "vector": self.named(0), "payload": some_payload(rng)} for id in ids]
        return {"points": points, **guards}

    def operation(self, first):
        """Only the first of a batch can be sure which points exist."""
        rng, target = self.rng, self.target(first)
        operations = [
            *[{"upsert": self.upsert()}] * 4,
            {"delete": rng.choice([{"points": rng.sample(IDS, 6)}, target])},
            {"set_payload": {"payload": some_payload(rng, 0), "key": some_key(rng), **target}},
            {"overwrite_payload": {"payload": some_payload(rng), **target}},
            {"delete_payload": {"keys": [some_key(rng), "a"], **target}},
            {"clear_payload": target},
            *[{"delete_vectors": {"vector": self.names(1), **target}}] * 2,
        ]
        if first and (ids := self.existing()):
            points = [{"id": id, "vector": self.named(1)} for id in ids]
            guard = rng.choice([None, self.filter()])
            operations += [{"update_vectors": {"points": points, "update_filter": guard}}] * 3
        return rng.choice(operations)

    def write(self, lengths=(1, 1, 1, 3)):
        drawn = [self.operation(not i) for i in range(self.rng.choice(lengths))]
        operations = models.UpdateOperations(operations=drawn).operations
        [(kind, body)] = vars(operations[0]).items()
        if len(drawn) > 1 or kind not in ("upsert", "update_vectors", "delete_vectors"):
            assert len(self.both("batch_update_points", operations)[0]) == len(drawn)
        elif kind == "delete_vectors":
            self.both(kind, body.vector, body.points or body.filter)
        else:
            given = dict(body)
            points = given.pop("points", None) or given.pop("batch")
            self.both(kind, points, **{key: given[key] for key in given if "update" in key})
        self.compare(kind if len(drawn) == 1 else "batch", drawn)

    def rename(self):
        """Adds a vector name, and drops one that may come back later."""
        name, about = self.rng.choice([("x", DENSE), ("y", None), ("z", DENSE | MAX_SIM)])
        config = {"dense": about} if about else {"sparse": {}}
        kind = models.DenseVectorNameConfig if about else models.SparseVectorNameConfig
        self.both("create_vector_name", name, kind(**config))
        self.vectors[name] = about
        if others := sorted(self.vectors.keys() - {"", name}):
            dropped = self.rng.choice(others)
            self.both("delete_vector_name", dropped)
            del self.vectors[dropped]
        self.compare("names", name)


def contents(point):
    """With its payload as JSON, so that 1, 1.0 and true differ."""
    names = sorted(point.vector) if isinstance(point.vector, dict) else None
    return point.id, json.dumps(point.payload, sort_keys=True), names


def numbers(value, place=()):
    """Each number in a point's vectors, by its place."""
    if isinstance(value, int | float):
        return {place: value}
    parts = enumerate(value) if isinstance(value, list) else dict(value).items()
    return {at: x for key, part in parts for at, x in numbers(part, (*place, key)).items()}


@pytest.mark.parametrize(
    "kind",
    [pytest.param(kind, marks=[pytest.mark.long] * (kind != "one name")) for kind in COLLECTIONS],
)
def test_random_writes_agree_with_local_mode(client, name, kind):
    twins = Twins(client, name, COLLECTIONS[kind], seed=kind)
    for step in range(STEPS):
        twins.rename() if step > STEPS / 2 and step % 10 == 0 else twins.write()
    changed = {kind for kind, count in twins.changes.items() if count}
    assert changed > {"upsert", "update_vectors", "delete_vectors", "batch"}, twins.changes
    assert twins.changes.total() > STEPS / 2


@pytest.mark.parametrize("kind", ["unnamed", "several"])
def test_long_random_batches_agree_with_local_mode(client, name, kind):
    twins = Twins(client, name, COLLECTIONS[kind], seed=kind)
    for _ in range(15):
        twins.write(lengths=[10])
    assert twins.changes["batch"] > 10


@pytest.fixture
def one_point(client, name):
    client.create_collection(name, models.VectorParams(size=1, distance="Dot"))
    client.upsert(name, [models.PointStruct(id=1, vector=[1])])
    return lambda: [(p.id, p.vector) for p in client.scroll(name, with_vectors=True)[0]]


@pytest.mark.parametrize("guard", [None, models.Filter()])
def test_vectors_for_a_missing_point_change_no_point(client, name, one_point, guard):
    points = [models.PointVectors(id=id, vector=[2]) for id in (1, 7)]
    with pytest.raises(UnexpectedResponse, match=r"(?s)404.*No point with id 7 found"):
        client.update_vectors(name, points, update_filter=guard)
    assert one_point() == [(1, [1])]


@pytest.mark.parametrize("first", [{"points": [1]}, {"filter": {}}])
@pytest.mark.parametrize(
    ("last", "status"),
    [
        ({"upsert": {"points": [{"id": 2, "vector": [1, 2]}]}}, 400),
        ({"clear_payload": {"points": [1]}}, 404),
        ({"update_vectors": {"points": [{"id": 7, "vector": [1]}]}}, 404),
        ({"set_payload": {"points": [3], "payload": {"b": "x" * 600_000}}}, 400),
    ],
)
def test_a_batch_is_all_or_nothing(http, name, one_point, first, last, status):
    large = {"id": 3, "vector": [3], "payload": {"a": "x" * 600_000}}
    body = {"operations": [{"delete": first}, {"upsert": {"points": [large]}}, last]}
    assert http.post(f"/collections/{name}/points/batch", json=body).status_code == status
    assert one_point() == [(1, [1])]


def test_each_operation_of_a_batch_sees_those_before_it(http, name, one_point):
    marked = {"must": {"key": "marked", "match": {"value": True}}}
    operations = [
        {"upsert": {"points": [{"id": id, "vector": [id]} for id in (2, 3, 4)]}},
        {"delete_vectors": {"points": [1, 2], "vector": [""]}},
        {"update_vectors": {"points": [{"id": 2, "vector": [20]}]}},
        {"set_payload": {"payload": {"marked": True}, "filter": {"must_not": {"has_vector": ""}}}},
        {"set_payload": {"payload": {"marked": True}, "points": [3]}},
        {"delete": {"filter": marked}},
        {"upsert": {"points": [{"id": 3, "vector": [30]}], "update_mode": "insert_only"}},
    ]
    answer = http.post(f"/collections/{name}/points/batch", json={"operations": operations})
    assert len(answer.json()["result"]) == len(operations)
    assert one_point() == [(2, [20]), (3, [30]), (4, [4])]


def test_a_long_batch_is_parsed_in_pieces(http, name, one_point):
    points = [{"id": id, "vector": [id], "payload": {"a": "x" * 20_000}} for id in range(9)]
    operations = [{"upsert": {"points": [point]}} for point in points]
    answer = http.post(f"/collections/{name}/points/batch", json={"operations": operations})
    assert [result["status"] for result in answer.json()["result"]] == ["completed"] * 9
    assert one_point() == [(id, [id]) for id in range(9)]
