"""One request, as each API spells it."""

from dataclasses import dataclass, replace
from typing import Any

from .data import Json, Point
from .draws import Draw, Where
from .folders import MAIN, MULTI, SPARSE

K = 10


@dataclass(frozen=True)
class Ask:
    method: str | None  # of our client; None if only Qdrant's API has such a request
    ours: Json  # the body in our API, with arrays for dense vectors
    route: str | None = None  # of Qdrant's API, under the collection
    qdrant: Json | None = None
    collection: str = MAIN

    def where(self, filter: Where | None) -> "Ask":
        return self.adding({"filter": filter.ours}, {"filter": filter.qdrant}) if filter else self

    def adding(self, ours: Json, qdrant: Json) -> "Ask":
        return replace(self, ours=self.ours | ours, qdrant=(self.qdrant or {}) | qdrant)

    def with_payloads(self) -> "Ask":
        return self.adding({"include": ["metadata"]}, {"with_payload": True})

    def searching(self, params: Json) -> "Ask":
        """With Qdrant's search parameters, of which our API has only `exact`."""

        def given(body: Json) -> Json:
            if "searches" in body:
                return {"searches": list(map(given, body["searches"]))}
            inner = {"prefetch": list(map(given, body["prefetch"]))} if "prefetch" in body else {}
            return body | inner | {"params": params}

        exact = {"exact": True} if params.get("exact") else {}
        return replace(self, ours=self.ours | exact, qdrant=given(self.qdrant or {}))


def query(ours: Json | None, qdrant: Any, k: int = K, **more: Any) -> Ask:
    body = {"query": qdrant, "limit": k, **more}
    method = "query" if ours else None
    return Ask(method, {"k": k, "include": []} | (ours or {}), "points/query", body)


def nearest(draw: Draw, filter: Where | None = None, k: int = K) -> Ask:
    vector = draw.dense()
    return query({"vector": vector}, vector.tolist(), k).where(filter)


def by_id(draw: Draw) -> Ask:
    [id] = draw.ids(1)
    return query({"id": id}, id)


def batch(draw: Draw) -> Ask:
    asks = [nearest(draw) for _ in range(16)]
    ours = {"vectors": [ask.ours["vector"] for ask in asks], "include": []}
    return Ask("query_batch", ours, "points/query/batch", {"searches": [x.qdrant for x in asks]})


def groups(draw: Draw, field: str) -> Ask:
    options = {"group_by": draw.path(field), "group_size": 1}
    return replace(nearest(draw).adding(options, options), route="points/query/groups")


def diverse(draw: Draw) -> Ask:
    vector, mmr = draw.dense(), {"diversity": 0.5, "candidates_limit": 5 * K}
    return query({"vector": vector, "diversity": 0.5}, {"nearest": vector.tolist(), "mmr": mmr})


def sparse(draw: Draw, filter: Where | None = None) -> Ask:
    vector = draw.sparse()
    return query({"vector": vector, "using": SPARSE}, vector, using=SPARSE).where(filter)


def multi(draw: Draw) -> Ask:
    vectors = draw.data.multi(draw.rng, 1)[0].tolist()
    ask = query({"vector": vectors, "using": MULTI}, vectors, using=MULTI)
    return replace(ask, collection=MULTI)


def bm25(draw: Draw, filter: Where | None = None) -> Ask:
    field = draw.path("text")
    words = " ".join(draw.words(1, ranks) for ranks in ((5, 100), (100, 1000), (1000, 5000)))
    return query({"text": {field: words}}, {"text": words}, using=field).where(filter)


def hybrid(draw: Draw) -> Ask:
    dense, words = draw.dense(), draw.sparse()
    ours = {"searches": [{"vector": dense}, {"vector": words, "using": SPARSE}]}
    lists = [{"query": dense.tolist()}, {"query": words, "using": SPARSE}]
    # Qdrant counts ranks from 0, so its 61 is our 60.
    return query(ours, {"rrf": {"k": 61}}, prefetch=[x | {"limit": 100} for x in lists])


def rescored(draw: Draw) -> Ask:
    dense, words = draw.dense(), draw.sparse()
    ours = {"vector": words, "using": SPARSE, "rescore": {"vector": dense, "k": 100}}
    return query(ours, dense.tolist(), prefetch=[{"query": words, "using": SPARSE, "limit": 100}])


def like(draw: Draw) -> Ask:
    *liked, unliked = draw.ids(3)
    examples = {"positive": liked, "negative": [unliked]}
    return query({"like": liked, "unlike": [unliked]}, {"recommend": examples})


def recommend(draw: Draw, strategy: str) -> Ask:
    examples = {"positive": draw.listed(2), "negative": draw.listed(1), "strategy": strategy}
    return query(None, {"recommend": examples})


def discover(draw: Draw) -> Ask:
    target, positive, negative = draw.listed(3)
    pair = {"positive": positive, "negative": negative}
    return query(None, {"discover": {"target": target, "context": [pair]}})


def context(draw: Draw) -> Ask:
    pairs = [dict(zip(("positive", "negative"), draw.listed(2), strict=True)) for _ in range(2)]
    return query(None, {"context": pairs})


def feedback(draw: Draw) -> Ask:
    target, *examples = draw.listed(3)
    graded = [{"example": example, "score": score} for score, example in enumerate(examples)]
    strategy = {"naive": {"a": 1, "b": 1, "c": 0.2}}
    given = {"target": target, "feedback": graded, "strategy": strategy}
    return query(None, {"relevance_feedback": given})


def formula(draw: Draw) -> Ask:
    price = draw.path("price")
    given = {"formula": {"sum": ["$score", {"mult": [-1e-4, price]}]}, "defaults": {price: 0}}
    return query(None, given, prefetch=[{"query": draw.listed(1)[0], "limit": 100}])


def count(filter: Where | None) -> Ask:
    return Ask("count", {}, "points/count", {}).where(filter)


def facets(draw: Draw, field: str, filter: Where | None = None) -> Ask:
    path = draw.path(field)
    return Ask("facets", {"field": path}, "facet", {"key": path, "exact": True}).where(filter)


def get(draw: Draw, count: int) -> Ask:
    ids = draw.ids(count)
    return Ask("get", {"ids": ids}, "points", {"ids": ids}).with_payloads()


def page(draw: Draw, filter: Where | None = None) -> Ask:
    """From the middle of the ids, unless it has a filter."""
    ask = Ask("scroll", {"limit": 100}, "points/scroll", {"limit": 100}).with_payloads()
    after = draw.below(draw.data.size - 101)
    return ask.where(filter) if filter else ask.adding({"after": after}, {"offset": after + 1})


def newest(draw: Draw, filter: Where | None = None) -> Ask:
    path = draw.path("time")
    ours = {"limit": K, "order_by": {"field": path, "descending": True}}
    qdrant = {"limit": K, "order_by": {"key": path, "direction": "desc"}}
    return Ask("scroll", ours, "points/scroll", qdrant).with_payloads().where(filter)


def upsert(points: list[Point]) -> Ask:
    ours = [
        {"id": x.id, "vector": x.dense, "vectors": {SPARSE: x.sparse}, "metadata": x.payload}
        for x in points
    ]
    qdrant = [
        {"id": x.id, "vector": {"": x.dense.tolist(), SPARSE: x.sparse}, "payload": x.payload}
        for x in points
    ]
    return Ask("insert", {"points": ours}, "PUT points", {"points": qdrant})


def added(draw: Draw, count: int) -> Ask:
    first = draw.data.size + count * (1000 + draw.serial())
    return upsert(draw.data.points(draw.rng, list(range(first, first + count))))


def set_vector(draw: Draw) -> Ask:
    [id], vector = draw.ids(1), draw.dense()
    qdrant = {"points": [{"id": id, "vector": {"": vector.tolist()}}]}
    ours = {"points": [{"id": id, "vector": vector}]}
    return Ask("set_vectors", ours, "PUT points/vectors", qdrant)


def edit(draw: Draw, filter: Where | None = None) -> Ask:
    change, ids = {"seen": draw.below(10**9)}, draw.ids(1)
    ask = Ask("edit_metadata", {"set": change}, "points/payload", {"payload": change})
    return ask.where(filter) if filter else ask.adding({"ids": ids}, {"points": ids})


def delete(draw: Draw, by_tenant: bool) -> Ask:
    ask, number = Ask("delete", {}, "points/delete", {}), draw.serial()
    if by_tenant:
        return ask.where(draw.tenant(draw.data.tenants - 1 - number))
    ids = [number * 7919 % draw.data.size]
    return ask.adding({"ids": ids}, {"points": ids})
