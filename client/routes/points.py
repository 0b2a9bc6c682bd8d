"""The routes that write points, and read them back."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from .. import wire
from ..errors import InvalidRequestError
from ..exchange import NewPoint, Request, Steps
from ..operation import operation
from ..results import Facet, Facets, FieldInfo, Fields, Page, Points, Written
from ..tables import Table, metadata_rows
from ..vectors import UNNAMED, ColumnLike, column, dense_column
from ..wire import Id
from . import answers
from .answers import from_answer
from .requests import Include, JsonObject, RouteGroup, body_of, named


class PointRoutes(RouteGroup):
    @operation
    def insert(
        self,
        name: str,
        ids: Iterable[Id],
        vectors: ColumnLike | Mapping[str, ColumnLike] | None = None,
        metadata: Iterable[JsonObject | None] | Table | None = None,
    ) -> Steps[Written]:
        """Adds or replaces points. Many go as several requests, each of them all or nothing.

        `vectors` has the unnamed vector of each id, or maps names to one value for each id. There
        the name "" is the unnamed vector's. None stands where a point lacks a vector.
        `metadata` has an object for each id, or is a DataFrame with a row for each.
        """
        texts = wire.id_texts(ids)
        if isinstance(metadata, Mapping):
            raise ValueError("metadata must be a list, with an object or None for each point")
        columns = {} if vectors is None else _columns(vectors, len(texts))
        objects = [None] * len(texts) if metadata is None else metadata_rows(metadata)
        if len(objects) != len(texts):
            raise ValueError(f"there are {len(texts):,} ids and {len(objects):,} items of metadata")

        def point(row: int) -> NewPoint:
            extra = b"{}" if objects[row] is None else wire.dumps(objects[row])
            has = {key: value for key in columns if (value := columns[key][row]) is not None}
            return NewPoint(texts[row], has, extra)

        is_text = vectors is None  # to be embedded, which can take minutes
        return self._write("insert", name, "points", map(point, range(len(texts))), is_text)

    @operation
    def set_vectors(
        self, name: str, ids: Iterable[Id], vectors: ColumnLike | Mapping[str, ColumnLike]
    ) -> Steps[Written]:
        """Sets these vectors, given as to `insert`, and keeps all else. None removes one."""
        texts = wire.id_texts(ids)
        columns = _columns(vectors, len(texts))
        points = (
            NewPoint(id, {key: values[row] for key, values in columns.items()})
            for row, id in enumerate(texts)
        )
        return self._write("set_vectors", name, "points", points)

    @operation
    def delete(
        self, name: str, ids: Iterable[Id] | None = None, *, filter: JsonObject | None = None
    ) -> Steps[Written]:
        """Deletes the points with these ids, or those that match the filter."""
        return self._change("delete", name, ids, filter)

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
        """Sets and unsets paths, such as `user.email`, in their metadata, or replaces all of it."""
        edit = wire.loads(wire.dumps({"set": set, "unset": unset, "replace": replace}))
        return self._change("edit_metadata", name, ids, filter, **edit)

    @operation
    def count(
        self, name: str, *, filter: JsonObject | None = None, min_version: int | None = None
    ) -> Steps[int]:
        """How many points match the filter, or how many there are."""
        answer = yield from self._read(
            "count", name, body_of(filter=filter, min_version=min_version)
        )
        return int(answer["count"])

    @operation
    def facets(
        self,
        name: str,
        field: str,
        *,
        filter: JsonObject | None = None,
        limit: int = 10,
        min_version: int | None = None,
    ) -> Steps[Facets]:
        """The commonest values of a field, and how many of the matching points have each."""
        body = body_of(field=field, filter=filter, limit=limit, min_version=min_version)
        answer = yield from self._read("facets", name, body)
        return from_answer(Facets, answer, values=[from_answer(Facet, x) for x in answer["values"]])

    @operation
    def fields(self, name: str) -> Steps[Fields]:
        """Every path in the metadata, with its types and counts."""
        answer = yield from self._read("fields", name, None, slow=True)
        found = [from_answer(FieldInfo, field) for field in answer["fields"]]
        return from_answer(Fields, answer, fields=found)

    @operation
    def get(
        self,
        name: str,
        ids: Iterable[Id],
        *,
        include: Include | None = None,
        fields: Sequence[str] | None = None,
        min_version: int | None = None,
    ) -> Steps[Points]:
        """The points in the order asked. Unknown ids are left out."""
        options = body_of(
            include=include, fields=fields, encoding="base64", min_version=min_version
        )
        distinct = dict.fromkeys(wire.id_texts(ids))
        parts = yield from self._exchange.call_batches(
            Request("get", named(name), options), "ids", distinct, wire.MAX_ITEMS
        )
        return Points(**answers.parse_columns([p for part in parts for p in part["points"]]))

    @operation
    def scroll(
        self,
        name: str,
        *,
        after: Id | None = None,
        limit: int = 100,
        filter: JsonObject | None = None,
        order_by: str | JsonObject | None = None,
        include: Include | None = None,
        fields: Sequence[str] | None = None,
        min_version: int | None = None,
    ) -> Steps[Page]:
        """One page of points, by id or by `order_by`: a field, or `{field, descending}`.

        `points` goes through every page.
        """
        body = body_of(
            after=None if after is None else wire.id_text(after),
            limit=limit,
            filter=filter,
            order_by={"field": order_by} if isinstance(order_by, str) else order_by,
            include=include,
            fields=fields,
            encoding="base64",
            min_version=min_version,
        )
        answer = yield from self._page(name, body)
        return Page(**answers.parse_columns(answer["points"]), next=answer["next"])

    @operation
    def _insert_points(self, name: str, points: list[NewPoint]) -> Steps[Written]:
        """For `orthoplex ingest`, whose metadata is JSON already."""
        return self._write("insert", name, "points", points)

    @operation
    def _insert_prepared(self, name: str, points: list[object]) -> Steps[Written]:
        """For it too: it prepares a batch while one is on its way."""
        request = Request("insert", named(name))
        return _written((yield from self._exchange.call_batch(request, "points", points, 0)))

    @operation
    def _scroll_ids(self, name: str, after: str | None) -> Steps[tuple[list[str], str | None]]:
        """For `orthoplex ingest`, which compares ids with a table's: a page, and its `next`."""
        body = body_of(after=after, limit=wire.AtMost(wire.MAX_ITEMS), include=[])
        answer = yield from self._page(name, body)
        return [point["id"] for point in answer["points"]], answer["next"]

    def _page(self, name: str, body: dict[str, Any]) -> Steps[Any]:
        if not isinstance(limit := body.get("limit"), wire.AtMost):
            return (yield from self._read("scroll", name, body))
        while True:
            try:
                return (yield from self._read("scroll", name, body | {"limit": int(limit)}))
            except InvalidRequestError as error:
                most = (
                    limit // 2 if error.status == 413 else error.strict_mode.get("max_query_limit")
                )
                if not most or most >= limit:
                    raise
                limit = most

    def _change(
        self,
        route: str,
        name: str,
        ids: Iterable[Id] | None,
        filter: JsonObject | None,
        **options: Any,
    ) -> Steps[Written]:
        if (ids is None) == (filter is None):
            raise ValueError("give exactly one of ids and filter")
        if ids is not None:
            return (yield from self._write(route, name, "ids", wire.id_texts(ids), **options))
        # Sent twice, it could reach points that were written in between.
        body = body_of(filter=filter, **options)
        request = Request(route, named(name), body, repeatable=False, slow=True)
        return _written([(yield from self._exchange.call(request))])

    def _write(
        self,
        route: str,
        name: str,
        field: str,
        items: Iterable[Any],
        slow: bool = False,
        **options: Any,
    ) -> Steps[Written]:
        parts = yield from self._exchange.call_batches(
            Request(route, named(name), body_of(**options), slow=slow), field, items, wire.MAX_ITEMS
        )
        return _written(parts)


def _written(parts: Sequence[JsonObject]) -> Written:
    count, cut = (sum(part.get(key, 0) for part in parts) for key in ("count", "truncated"))
    return Written(count=count, version=parts[-1]["version"], truncated=cut)


def _columns(vectors: ColumnLike | Mapping[str, ColumnLike], count: int) -> dict[str, Any]:
    columns = {}
    for name, values in (vectors if isinstance(vectors, Mapping) else {UNNAMED: vectors}).items():
        if not isinstance(name, str):
            raise ValueError(f"vectors must be a list, or have names as its keys, not {name!r}")
        columns[name] = dense_column(values) if name == UNNAMED else column(values)
        if (given := len(columns[name])) != count:
            which = f" for {name!r}" if name else ""
            raise ValueError(f"there are {count:,} ids and {given:,} vectors{which}")
    return columns
