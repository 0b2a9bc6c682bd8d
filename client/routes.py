"""Every route of the API, written once for both clients."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, TypedDict, Unpack

from numpy.typing import ArrayLike

from . import results, wire
from .errors import ConflictError, UnavailableError
from .exchange import Exchange, Request, Steps
from .operation import operation
from .results import (
    Collection,
    Duplicates,
    Evaluation,
    Neighbours,
    Page,
    Pair,
    Points,
    Written,
    from_answer,
)
from .wire import Id

JsonObject = Mapping[str, Any]

COLLECTIONS = "/v1/collections"
HITS_A_REQUEST = 100_000  # keeps a batch's answer to a few megabytes


class QueryOptions(TypedDict, total=False):
    """The further keyword arguments of `query` and `query_batch`. docs/api.md explains each."""

    recall: float  # 0.95
    exact: bool
    filter: JsonObject | None
    max_distance: float | None
    include: Sequence[Literal["metadata", "vector"]]  # ["metadata"]
    min_version: int | None


class Routes:
    """The methods that `Client` and `AsyncClient` share. `name` is always a collection's."""

    _exchange: Exchange

    @operation
    def create_collection(
        self,
        name: str,
        dim: int,
        metric: str = "cosine",
        *,
        index: JsonObject | None = None,
        exist_ok: bool = False,
    ) -> Steps[Collection]:
        """Makes an empty collection for vectors of `dim` values.

        If the name is taken it raises ConflictError, unless `exist_ok` is set and that collection
        has the same dimension and metric.
        """
        body = _body(name=name, dim=dim, metric=metric, index=index)
        try:
            return (yield from self._describe(Request("POST", COLLECTIONS, body, exist_ok)))
        except ConflictError as error:
            if not exist_ok:
                raise
            found = yield from self._describe(Request("GET", _path(name)))
            if (found.dim, found.metric) != (dim, metric):
                message = f"{name!r} exists with dim {found.dim} and metric {found.metric}"
                raise ConflictError(error.status, error.code, message) from None
            return found

    @operation
    def list_collections(self) -> Steps[list[Collection]]:
        """Describes every collection that the server has."""
        answer = yield from self._exchange.call(Request("GET", COLLECTIONS))
        return list(map(results.parse_collection, answer["collections"]))

    @operation
    def get_collection(self, name: str) -> Steps[Collection]:
        """Describes a collection and its index. Raises NotFoundError if there is none."""
        return self._describe(Request("GET", _path(name)))

    @operation
    def drop_collection(self, name: str) -> Steps[Collection]:
        """Deletes the collection and its points for good, and returns it as it was."""
        return self._describe(Request("DELETE", _path(name), repeatable=False, slow=True))

    @operation
    def insert(
        self,
        name: str,
        ids: Iterable[Id],
        vectors: ArrayLike,
        metadata: Iterable[JsonObject | None] | None = None,
    ) -> Steps[Written]:
        """Adds or replaces points. Many go as several requests, each of them all or nothing."""
        texts, rows = wire.id_texts(ids), wire.matrix(vectors)
        if isinstance(metadata, Mapping):
            raise ValueError("metadata must be a list, with an object or None for each point")
        objects = [None] * len(texts) if metadata is None else list(metadata)
        if not len(texts) == len(rows) == len(objects):
            counts = f"{len(texts):,} ids and {len(rows):,} vectors"
            more = "" if metadata is None else f", with {len(objects):,} items of metadata"
            raise ValueError(f"there are {counts}{more}")
        points = (
            wire.encode_point(id, wire.float32(row), None if extra is None else wire.dumps(extra))
            for id, row, extra in zip(texts, rows, objects, strict=True)
        )
        return self._write(name, "insert", "points", points)

    @operation
    def delete(
        self, name: str, ids: Iterable[Id] | None = None, *, filter: JsonObject | None = None
    ) -> Steps[Written]:
        """Deletes the points with these ids, or those that match the filter."""
        return self._change(name, "delete", ids, filter)

    @operation
    def edit_metadata(
        self,
        name: str,
        ids: Iterable[Id] | None = None,
        *,
        filter: JsonObject | None = None,
        set: JsonObject | None = None,
        unset: Sequence[str] | None = None,
        replace: JsonObject | None = None,
    ) -> Steps[Written]:
        """Sets and unsets top-level keys of these points' metadata, or replaces all of it."""
        edit = wire.loads(wire.dumps({"set": set, "unset": unset, "replace": replace}))
        return self._change(name, "metadata", ids, filter, **edit)

    @operation
    def count(
        self, name: str, *, filter: JsonObject | None = None, min_version: int | None = None
    ) -> Steps[int]:
        """How many points match the filter, or how many there are."""
        answer = yield from self._post(name, "count", _body(filter=filter, min_version=min_version))
        return int(answer["count"])

    @operation
    def get(self, name: str, ids: Iterable[Id], *, min_version: int | None = None) -> Steps[Points]:
        """The points in the order asked. Unknown ids are left out."""
        items = map(wire.dumps, wire.id_texts(ids))
        options = _body(encoding="base64", min_version=min_version)
        answers = yield from self._exchange.call_batches(
            _path(name, "get"), "ids", items, options, wire.MAX_ITEMS
        )
        return Points(**results.parse_columns([p for answer in answers for p in answer["points"]]))

    @operation
    def scroll(
        self,
        name: str,
        *,
        after: Id | None = None,
        limit: int = 100,
        filter: JsonObject | None = None,
        min_version: int | None = None,
    ) -> Steps[Page]:
        """One page of points in the order of their ids. `points` goes through every page."""
        start = None if after is None else wire.id_text(after)
        body = _body(
            after=start, limit=limit, filter=filter, encoding="base64", min_version=min_version
        )
        answer = yield from self._post(name, "scroll", body)
        return Page(**results.parse_columns(answer["points"]), next=answer["next"])

    @operation
    def query(
        self,
        name: str,
        vector: ArrayLike | None = None,
        *,
        id: Id | None = None,
        k: int = 10,
        **options: Unpack[QueryOptions],
    ) -> Steps[Neighbours]:
        """The k points nearest to a vector, or to the stored point `id`."""
        packed = None if vector is None else wire.pack(vector)
        body = _body(vector=packed, id=None if id is None else wire.id_text(id), k=k, **options)
        answer = yield from self._post(name, "query", body)
        return results.parse_neighbours(answer["hits"], answer["stats"])

    @operation
    def query_batch(
        self, name: str, vectors: ArrayLike, *, k: int = 10, **options: Unpack[QueryOptions]
    ) -> Steps[list[Neighbours]]:
        """One answer for each row of `vectors`, however many there are."""
        items = (b'"%b"' % wire.pack(row).encode() for row in wire.matrix(vectors))
        most = min(wire.MAX_ITEMS, HITS_A_REQUEST // max(k, 1))
        answers = yield from self._exchange.call_batches(
            _path(name, "query/batch"), "vectors", items, _body(k=k, **options), most
        )
        found = (result for answer in answers for result in answer["results"])
        return [results.parse_neighbours(result["hits"], result["stats"]) for result in found]

    @operation
    def near(
        self,
        name: str,
        vector: ArrayLike,
        radius: float,
        *,
        c: float = 2,
        success: float = 0.99,
        min_version: int | None = None,
    ) -> Steps[Neighbours]:
        """One hit within `c * radius`, with chance `success`, if a point lies within `radius`."""
        body = _body(
            vector=wire.pack(vector), radius=radius, c=c, success=success, min_version=min_version
        )
        answer = yield from self._post(name, "near", body)
        return results.parse_neighbours([answer["hit"]] if answer["hit"] else [], answer["stats"])

    @operation
    def duplicates(
        self,
        name: str,
        radius: float,
        *,
        recall: float = 0.95,
        limit: int | None = None,
        min_version: int | None = None,
    ) -> Steps[Duplicates]:
        """Pairs of points within `radius` of each other, nearest first."""
        body = _body(radius=radius, recall=recall, limit=limit, min_version=min_version)
        answer = yield from self._post(name, "duplicates", body, slow=True)
        return from_answer(
            Duplicates, answer, pairs=[from_answer(Pair, pair) for pair in answer["pairs"]]
        )

    @operation
    def evaluate(
        self,
        name: str,
        vectors: ArrayLike | None = None,
        *,
        k: int = 10,
        recall: float = 0.95,
        min_version: int | None = None,
    ) -> Steps[Evaluation]:
        """Recall and latency against an exact scan, for these queries or for stored points."""
        packed = None if vectors is None else list(map(wire.pack, wire.matrix(vectors)))
        body = _body(vectors=packed, k=k, recall=recall, min_version=min_version)
        return from_answer(Evaluation, (yield from self._post(name, "evaluate", body, slow=True)))

    @operation
    def rebuild(
        self, name: str, *, index: JsonObject | None = None, wait: bool = False
    ) -> Steps[Collection]:
        """Starts building a new index. With `wait`, returns once it serves."""
        body = _body(index=index, wait=wait)
        request = Request("POST", _path(name, "rebuild"), body, repeatable=False, slow=wait)
        return self._describe(request)

    @operation
    def health(self) -> Steps[None]:
        """Raises unless the server answers."""
        yield from self._exchange.call(Request("GET", "/healthz"))

    @operation
    def ready(self) -> Steps[bool]:
        """Whether every collection is loaded. It does not wait for that."""
        try:
            yield from self._exchange.without_retries().call(Request("GET", "/readyz"))
        except UnavailableError:
            return False
        return True

    @operation
    def metrics(self) -> Steps[str]:
        """The server's metrics, as Prometheus text."""
        return (yield from self._exchange.send(Request("GET", "/metrics"))).text

    @operation
    def _insert_encoded(self, name: str, points: list[bytes]) -> Steps[Written]:
        """For `orthoplex ingest`, which encodes the next batch while this one is on its way."""
        return self._write(name, "insert", "points", points)

    @operation
    def _scroll_ids(self, name: str, after: str | None) -> Steps[tuple[list[str], str | None]]:
        """For `orthoplex ingest`, which compares ids with a table's: a page, and its `next`."""
        body = _body(after=after, limit=wire.MAX_ITEMS, include=[])
        answer = yield from self._post(name, "scroll", body)
        return [point["id"] for point in answer["points"]], answer["next"]

    def _post(self, name: str, route: str, body: bytes, slow: bool = False) -> Steps[Any]:
        return self._exchange.call(Request("POST", _path(name, route), body, slow=slow))

    def _describe(self, request: Request) -> Steps[Collection]:
        return results.parse_collection((yield from self._exchange.call(request)))

    def _change(
        self,
        name: str,
        route: str,
        ids: Iterable[Id] | None,
        filter: JsonObject | None,
        **options: Any,
    ) -> Steps[Written]:
        if (ids is None) == (filter is None):
            raise ValueError("give exactly one of ids and filter")
        if ids is not None:
            items = map(wire.dumps, wire.id_texts(ids))
            return (yield from self._write(name, route, "ids", items, **options))
        # Sent twice, it could reach points that were written in between.
        body = _body(filter=filter, **options)
        request = Request("POST", _path(name, route), body, repeatable=False, slow=True)
        return from_answer(Written, (yield from self._exchange.call(request)))

    def _write(
        self, name: str, route: str, field: str, items: Iterable[bytes], **options: Any
    ) -> Steps[Written]:
        answers = yield from self._exchange.call_batches(
            _path(name, route), field, items, _body(**options), wire.MAX_ITEMS
        )
        count = sum(answer["count"] for answer in answers)
        return Written(count=count, version=answers[-1]["version"])


def _body(**fields: Any) -> bytes:
    return wire.dumps_keeping_nan(
        {name: value for name, value in fields.items() if value is not None}
    )


def _path(name: str, *route: str) -> str:
    """The name is checked here, since one such as 'a/delete' or '..' would reach another route."""
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,128}", name) or name in (".", ".."):
        raise ValueError(f"a collection's name is 1 to 128 of A-Z a-z 0-9 . _ -, not {name!r}")
    return "/".join((COLLECTIONS, name, *route))
