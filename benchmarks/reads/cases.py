"""The reads and writes that are timed."""

from collections.abc import Callable
from dataclasses import dataclass

from . import asks
from .asks import Ask, count, facets, nearest
from .draws import Draw, both, either, without


@dataclass(frozen=True)
class Case:
    name: str
    ask: Callable[[Draw], Ask]
    approximate: bool = False  # on either side
    fixed: bool = False  # the rows that it must touch are as many at any size
    compared: bool = True  # it has one right answer, which every side can give
    in_peer: bool = True


def _near(name: str, ask: Callable[[Draw], Ask], fixed: bool = False) -> Case:
    return Case(name, ask, approximate=True, fixed=fixed)


def _ours(name: str, ask: Callable[[Draw], Ask], fixed: bool = False) -> Case:
    return Case(name, ask, fixed=fixed, compared=False, in_peer=False)


DEEP = {"offset": 1000}
# No recall is promised for these: one miss shifts a whole page, or changes every later pick.
DEEP_PAGE, DIVERSE = "Nearest, at offset 1,000", "Diverse hits"

READS = [
    _near("Nearest", nearest),
    _near("Nearest, with payloads", lambda d: nearest(d).with_payloads()),
    _near("Nearest 100", lambda d: nearest(d, k=100)),
    _near(DEEP_PAGE, lambda d: nearest(d).adding(DEEP, DEEP)),
    _near("Nearest to a point", asks.by_id),
    _near("Nearest, a batch of 16", asks.batch),
    Case("Nearest, exactly", lambda d: nearest(d).searching({"exact": True})),
    _near("Nearest of one kind", lambda d: nearest(d, d.kind())),
    _near("Nearest not of one kind", lambda d: nearest(d, without(d.kind()))),
    _near("Nearest under a price", lambda d: nearest(d, d.price())),
    _near("Nearest after a time", lambda d: nearest(d, d.time())),
    _near("Nearest with a tag", lambda d: nearest(d, d.tag())),
    _near("Nearest with any of five tags", lambda d: nearest(d, d.any_tag())),
    _near("Nearest of a kind, under a price", lambda d: nearest(d, both(d.kind(), d.price()))),
    _near("Nearest of a kind or with a tag", lambda d: nearest(d, either(d.kind(), d.tag()))),
    _near("Nearest of one tenant", lambda d: nearest(d, d.tenant()), fixed=True),
    _near("Nearest with a prefix", lambda d: nearest(d, d.tenant_prefix()), fixed=True),
    _near("Nearest among 100 ids", lambda d: nearest(d, d.among_ids()), fixed=True),
    _near("Nearest within 20 km", lambda d: nearest(d, d.place())),
    _near("Nearest in a box", lambda d: nearest(d, d.box())),
    _near("Nearest with a word", lambda d: nearest(d, d.word())),
    _near("Nearest with a phrase", lambda d: nearest(d, d.phrase())),
    _near(
        "Nearest of one tenant, with a word",
        lambda d: nearest(d, both(d.tenant(), d.word((5, 50)))),
        fixed=True,
    ),
    _near(
        "Nearest of one tenant, with a substring",
        lambda d: nearest(d, both(d.tenant(), d.substring())),
        fixed=True,
    ),
    _near("Groups by tenant", lambda d: asks.groups(d, "tenant")),
    _near("Groups by kind", lambda d: asks.groups(d, "kind")),
    _near(DIVERSE, asks.diverse),
    Case("Sparse", asks.sparse),
    Case("Sparse, of one tenant", lambda d: asks.sparse(d, d.tenant()), fixed=True),
    Case("Sparse, rescored by dense", asks.rescored),
    _near("Dense and sparse, fused", asks.hybrid),
    _near("Multi vectors", asks.multi),
    Case("BM25", asks.bm25),
    Case("BM25, of one kind", lambda d: asks.bm25(d, d.kind())),
    Case("BM25, of one tenant", lambda d: asks.bm25(d, d.tenant()), fixed=True),
    _near("Recommend, by the mean", asks.like),
    _near("Recommend, by the best score", lambda d: asks.recommend(d, "best_score")),
    _near("Recommend, by the sum", lambda d: asks.recommend(d, "sum_scores")),
    _near("Discover", asks.discover),
    _near("Context", asks.context),
    _near("Relevance feedback", asks.feedback),
    _near("A formula on the nearest 100", asks.formula),
    Case("A sample", lambda _: asks.query(None, {"sample": "random"}), fixed=True, compared=False),
    Case("Count of all", lambda _: count(None), fixed=True),
    Case("Count of a tenant", lambda d: count(d.tenant()), fixed=True),
    Case("Count of a word", lambda d: count(d.word())),
    Case("Count under a price", lambda d: count(d.price())),
    Case("Count of a kind, after a time", lambda d: count(both(d.kind(), d.time()))),
    Case("Facets of kinds", lambda d: facets(d, "kind")),
    Case("Facets of tags", lambda d: facets(d, "tags")),
    Case("Facets of tags, under a price", lambda d: facets(d, "tags", d.price())),
    Case("Facets of tags, of one tenant", lambda d: facets(d, "tags", d.tenant()), fixed=True),
    Case("The newest ten", asks.newest, fixed=True),
    Case("The newest ten of a kind", lambda d: asks.newest(d, d.kind()), fixed=True),
    Case("The newest ten of a tenant", lambda d: asks.newest(d, d.tenant()), fixed=True),
    # Our API orders ids as text, and Qdrant's as numbers, so these pages are alike only in size.
    Case("A page of 100", asks.page, fixed=True, compared=False),
    Case("A page of a tenant", lambda d: asks.page(d, d.tenant()), fixed=True, compared=False),
    Case("Get one", lambda d: asks.get(d, 1), fixed=True),
    Case("Get 100", lambda d: asks.get(d, 100), fixed=True),
    _ours("Fields", lambda _: Ask("fields", {})),
    _ours("A direction", lambda d: Ask("query", {"direction": d.dense(), "include": []})),
    _ours("Near", lambda d: Ask("near", {"vector": d.stored().dense, "radius": 0.05})),
    _ours("Evaluate", lambda d: Ask("evaluate", {"vectors": [d.dense()]})),
    _ours(
        "Duplicates of a tenant",
        lambda d: Ask("duplicates", {"radius": 0.05}).where(d.tenant()),
        fixed=True,
    ),
    _ours(
        "Fit, to 100 ids",
        lambda d: Ask("fit", {"field": d.path("price")}).where(d.among_ids()),
        fixed=True,
    ),
]

# In this order, so that none meets a point that another has deleted.
WRITES = [
    Case("Add one", lambda d: asks.added(d, 1)),
    Case("Add 100", lambda d: asks.added(d, 100)),
    Case("Overwrite one", lambda d: asks.upsert(d.data.points(d.rng, d.ids(1)))),
    Case("Overwrite 100", lambda d: asks.upsert(d.data.points(d.rng, d.ids(100)))),
    Case("Set a vector", asks.set_vector),
    Case("Edit one", asks.edit),
    Case("Edit a tenant", lambda d: asks.edit(d, d.tenant())),
    Case("Delete one", lambda d: asks.delete(d, by_tenant=False)),
    Case("Delete a tenant", lambda d: asks.delete(d, by_tenant=True)),
]

# Each is asked once, just after opening. No snapshot holds an index of `tags.0`.
FIRST_USES = [
    Case("kind", lambda d: count(d.kind())),
    Case("tenant", lambda d: count(d.tenant())),
    Case("price", lambda d: count(d.price())),
    Case("time", lambda d: count(d.time())),
    Case("tags", lambda d: count(d.tag())),
    Case("place", lambda d: count(d.place())),
    _ours("tags.0", lambda d: Ask("count", {"filter": {d.path("tags.0"): "tag-1"}})),
    Case("text, by a filter", lambda d: count(d.word())),
    Case("text, by BM25", asks.bm25),
    Case("sparse", asks.sparse),
    _ours("`fields`", lambda _: Ask("fields", {})),
]
