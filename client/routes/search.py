"""The routes that search, and those that measure distances."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, TypedDict, Unpack
from uuid import UUID

import numpy as np
from numpy.typing import ArrayLike

from .. import wire
from ..exchange import Request, Steps
from ..operation import operation
from ..results import Collection, Duplicates, Evaluation, Fit, Neighbours, Pair, Tuned
from ..vectors import (
    ColumnLike,
    SparseVector,
    VectorLike,
    as_value,
    column,
    encoded_value,
    is_scipy,
)
from ..wire import Id
from . import answers
from .answers import from_answer
from .requests import Include, JsonObject, RouteGroup, body_of, named

FLOAT32 = np.dtype("<f4")
PLAIN_FIELDS = {"vector", "k", "recall", "filter", "using", "include"}
HITS_A_REQUEST = 100_000  # keeps a batch's answer to a few megabytes


class BatchOptions(TypedDict, total=False):
    """The further keyword arguments of `query_batch`. docs/search.md explains each."""

    using: str | None
    recall: float  # 0.95
    exact: bool
    filter: JsonObject | None
    max_distance: float | None
    include: Include  # ["metadata"]
    fields: Sequence[str] | None
    offset: int
    group_by: str | None
    group_size: int  # 1
    diversity: float | None
    rerank: JsonObject | None
    fuzzy: bool
    highlight: bool
    min_version: int | None


class QueryOptions(BatchOptions, total=False):
    """The further keyword arguments of `query`."""

    q: str | None
    text: Mapping[str, str] | None
    like: Iterable[Id | VectorLike] | None
    unlike: Iterable[Id | VectorLike] | None
    direction: ArrayLike | None
    searches: Iterable[JsonObject] | None
    fusion: Literal["rrf", "dbsf"] | None
    rescore: JsonObject | None


class SearchRoutes(RouteGroup):
    @operation
    def query(
        self,
        name: str,
        vector: VectorLike | None = None,
        *,
        id: Id | None = None,
        k: int = 10,
        **options: Unpack[QueryOptions],
    ) -> Steps[Neighbours]:
        """The k best points: by a vector, `q`, `id`, `like`, `direction`, `text` or `searches`."""
        body = _search({"vector": vector, "id": id, "k": k, **options})
        return answers.parse_neighbours((yield from self._read("query", name, body)))

    @operation
    def query_batch(
        self,
        name: str,
        vectors: ColumnLike | None = None,
        *,
        ids: Iterable[Id] | None = None,
        queries: Iterable[JsonObject] | None = None,
        k: int = 10,
        **options: Unpack[BatchOptions],
    ) -> Steps[list[Neighbours]]:
        """One answer for each of `vectors`, `ids` or `queries`, however many there are.

        Each of `queries` has the keyword arguments of `query`.
        """
        if (vectors is None) + (ids is None) + (queries is None) != 2:
            raise ValueError("give exactly one of vectors, ids and queries")
        using, shared = options.get("using"), {"k": k, **options}
        hits = _most_hits(shared)
        items: Iterable[Any]
        if queries is not None:
            bodies = [_search(query, using) for query in _listed(queries, "queries")]
            field, items = "queries", bodies
            hits = max((_most_hits(shared | body) for body in bodies), default=hits)
        elif ids is not None:
            field, items = "ids", wire.id_texts(ids)
        else:
            field, items = "vectors", (_sought(x, using) for x in column(vectors))
        reranks = queries is not None and any(each.get("rerank") for each in (shared, *bodies))
        most = min(wire.MAX_ITEMS, HITS_A_REQUEST // hits)
        parts = yield from self._exchange.call_batches(
            Request("query_batch", named(name), body_of(**shared), slow=reranks), field, items, most
        )
        return [answers.parse_neighbours(result) for part in parts for result in part["results"]]

    @operation
    def near(
        self,
        name: str,
        vector: ArrayLike,
        radius: float,
        *,
        c: float = 2,
        success: float = 0.99,
        using: str | None = None,
        min_version: int | None = None,
    ) -> Steps[Neighbours]:
        """One hit within `c * radius`, with chance `success`, if a point lies within `radius`."""
        body = body_of(
            vector=wire.pack(vector),
            radius=radius,
            c=c,
            success=success,
            using=using,
            min_version=min_version,
        )
        answer = yield from self._read("near", name, body)
        return answers.parse_neighbours(answer | {"hits": [answer["hit"]] if answer["hit"] else []})

    @operation
    def duplicates(
        self,
        name: str,
        radius: float,
        *,
        recall: float = 0.95,
        limit: int | None = None,
        filter: JsonObject | None = None,
        using: str | None = None,
        groups: bool = False,
        min_version: int | None = None,
    ) -> Steps[Duplicates]:
        """Pairs of points within `radius` of each other, or with `groups` the sets they connect."""
        body = body_of(
            radius=radius,
            recall=recall,
            limit=limit,
            filter=filter,
            using=using,
            groups=groups or None,
            min_version=min_version,
        )
        answer = yield from self._read("duplicates", name, body, slow=True)
        pairs = [from_answer(Pair, pair) for pair in answer.get("pairs", ())]
        return from_answer(Duplicates, answer, pairs=pairs, groups=answer.get("groups", []))

    @operation
    def evaluate(
        self,
        name: str,
        vectors: ArrayLike | None = None,
        *,
        k: int = 10,
        recall: float = 0.95,
        using: str | None = None,
        min_version: int | None = None,
    ) -> Steps[Evaluation]:
        """Recall and latency against an exact scan, for these queries or for stored points."""
        body = _sample(vectors) | body_of(k=k, recall=recall, using=using, min_version=min_version)
        return from_answer(Evaluation, (yield from self._read("evaluate", name, body, slow=True)))

    @operation
    def tune(
        self,
        name: str,
        vectors: ArrayLike | None = None,
        *,
        k: int = 10,
        recall: float = 0.95,
        using: str | None = None,
        min_version: int | None = None,
    ) -> Steps[Tuned]:
        """Fits the effort of a search to queries like these, or with none to recent live ones."""
        body = _sample(vectors) | body_of(k=k, recall=recall, using=using, min_version=min_version)
        return from_answer(Tuned, (yield from self._read("tune", name, body, slow=True)))

    @operation
    def untune(self, name: str) -> Steps[Collection]:
        """Goes back to auditing every query, for all of the collection's vectors."""
        return answers.parse_collection((yield from self._read("untune", name, None)))

    @operation
    def fit(
        self,
        name: str,
        field: str,
        *,
        filter: JsonObject | None = None,
        using: str | None = None,
        sparse: bool = False,
        min_version: int | None = None,
    ) -> Steps[Fit]:
        """The linear function of the vectors that best predicts a number or a boolean."""
        body = body_of(
            field=field, filter=filter, using=using, sparse=sparse, min_version=min_version
        )
        answer = yield from self._read("fit", name, body, slow=True)
        return from_answer(Fit, answer, vector=np.array(answer["vector"], np.float64))


def _search(given: JsonObject, using: str | None = None) -> dict[str, Any]:
    """A query, one of its `searches` or its `rescore`, with its vectors and ids as they travel."""
    if not isinstance(given, Mapping):
        raise ValueError(f"a search is a dict of options, not {type(given).__name__}")
    body = {key: value for key, value in given.items() if value is not None}
    using = body.get("using", using)
    if "vector" in body:
        body["vector"] = _sought(body["vector"], using)
    if body.keys() <= PLAIN_FIELDS:
        return body
    if "direction" in body:
        body["direction"] = wire.pack(body["direction"])
    if "id" in body:
        body["id"] = wire.id_text(body["id"])
    for key in body.keys() & {"like", "unlike"}:
        body[key] = list(map(_example, _listed(body[key], key)))
    if isinstance(body.get("text"), str):
        raise ValueError('text must name its field, as in text={"body": "some words"}')
    if "searches" in body:
        body["searches"] = [_search(each, using) for each in _listed(body["searches"], "searches")]
    if "rescore" in body:
        body["rescore"] = _search(body["rescore"])
    return body


def _sought(vector: VectorLike, using: str | None) -> Any:
    """Without a name, several rows are more likely several queries than a multi vector."""
    if type(vector) is np.ndarray and vector.ndim == 1 and vector.dtype == FLOAT32:  # as most are
        return wire.Packed(vector.tobytes())
    value = as_value(vector)
    if using is None and isinstance(value, np.ndarray) and value.shape[:-1] not in ((), (1,)):
        advice = "a multi vector needs its name in `using`"
        raise ValueError(f"a vector must have the shape (dim,), not {value.shape}; {advice}")
    return encoded_value(value)


def _example(example: Id | VectorLike) -> Any:
    """Among examples a string is an id, so a dense vector cannot go as base64."""
    if isinstance(example, str | int | float | np.generic | UUID):
        return wire.id_text(example)  # type: ignore[arg-type]
    value = as_value(example)
    return encoded_value(value) if isinstance(value, SparseVector) else value.tolist()


def _listed(items: Any, name: str) -> Iterable[Any]:
    if is_scipy(items):
        return column(items)
    if isinstance(items, str | bytes | Mapping) or not isinstance(items, Iterable):
        raise ValueError(f"{name} must be a list")
    return items


def _most_hits(options: JsonObject) -> int:
    return max(int(options["k"]) * int(options.get("group_size") or 1), 1)


def _sample(vectors: ArrayLike | None) -> dict[str, Any]:
    """The part of a body that holds sample queries. With none, the database picks its own."""
    return {} if vectors is None else {"vectors": [*map(wire.pack, wire.matrix(vectors))]}
