"""The settings of Qdrant's strict mode that limit a request. They hold on every API.

Those that limit a collection's size are in database/writes/quotas.py. Refusals have Qdrant's words,
which applications look for.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any
from urllib.parse import parse_qs

from ...database.errors import ApiError, strict_refusal
from ...database.filters import tree
from ...database.filters.paths import Path, Reading, field_names
from ...database.query.ranking import formula
from ...database.requests.body import Body
from ...database.requests.search import BatchQueryRequest, QueryRequest
from ...database.runtime.rates import Rates
from ...database.state.schema import Schema
from ...database.text.settings import key_names
from ...storage.properties import INDEXES
from .bodies import filters, members, parts

Settings = Mapping[str, Any]

ABOUT_POINTS = {"points", "ids", "filter", "operations"}  # a write's body has one of these fields
DEFAULT_LIMIT = 10
FOR_GROUPS, FOR_NUMBERS = ("keyword", "integer", "uuid", "bool"), ("integer", "float")
FOR_KEYS = {"datetime_key": ("datetime",), "to": ("geo",)}  # of a formula


def check(schema: Schema, body: Body | None, query: bytes, is_write: bool, rates: Rates) -> None:
    """Raises ApiError if a read or a write of points asks for more than the collection allows."""
    strict, body = schema.strict_mode, body or Body()
    if is_write and ABOUT_POINTS.isdisjoint(vars(body)):
        return
    for timeout in parse_qs(query).get(b"timeout", ()) if query else ():
        _limit(strict, "max_timeout", "timeout", int(timeout) if timeout.isdigit() else 0)
    for part in parts(body):
        _check_part(strict, vars(part))
        if "max_query_limit" in strict:
            _limit(strict, "max_query_limit", *_hits(part, body))
        if part.long_list == "points":
            _limit(strict, "upsert_max_batchsize", "upsert limit", _points(part))
        for filter, _ in filters(part):
            _check_filter(strict, filter)
    if strict.get(f"unindexed_filtering_{'update' if is_write else 'retrieve'}") is False:
        declared = schema.properties.get(INDEXES, {})
        types = {key_names(key): params["type"] for key, params in declared.items()}
        for part in parts(body):
            _require_indexes(types, part)
    operations = _operations(body)
    if not is_write:
        _limit(strict, "search_max_batchsize", "search batch size", operations)
    _take_rate(schema, "write" if is_write else "read", operations, rates)


def _points(write: Any) -> int:
    batch = getattr(write, "batch", None)
    return len(batch.ids if batch else write.points)


def _operations(body: Body) -> int:
    """How many searches or writes a batch has; 1 for any other request."""
    fields = vars(body)  # pydantic is slow to say that an attribute is missing
    if "fusion" in fields:  # one query, whose `searches` are fused
        return 1
    names = ("queries", "vectors", "ids") if "queries" in fields else ("searches", "operations")
    return max(1, *(len(fields.get(name) or ()) for name in names))


def _hits(part: Body, body: Body) -> tuple[str, int]:
    """The option that bounds its answer, and how many hits that makes, in all its groups."""
    fields = vars(part)
    if isinstance(body, BatchQueryRequest) and body.queries:
        if part is body:
            return "k", 0
        if isinstance(part, QueryRequest):
            fields = vars(body) | {name: fields[name] for name in part.model_fields_set}
    if "limit" in fields:
        return "limit", getattr(part, "most_hits", fields["limit"] or DEFAULT_LIMIT)
    return "k", (fields.get("k") or 0) * fields.get("group_size", 1)


def _check_part(strict: Settings, fields: Mapping[str, Any]) -> None:
    _limit(strict, "search_max_hnsw_ef", "hnsw_ef", fields.get("hnsw_ef"))
    if isinstance(quantization := fields.get("quantization"), dict):
        _limit(strict, "search_max_oversampling", "oversampling", quantization.get("oversampling"))
    is_exact = fields.get("exact") is True or fields.get("recall") == 1
    if is_exact and strict.get("search_allow_exact") is False:
        raise strict_refusal("Exact search disabled!", "Set exact=false.", search_allow_exact=False)


def _limit(strict: Settings, setting: str, name: str, value: object) -> None:
    if setting in strict and isinstance(value, int | float) and value > (most := strict[setting]):
        raise strict_refusal(
            f'Limit exceeded {value} > {most} for "{name}"',
            f'Reduce the "{name}" parameter to or below {most}.',
            **{setting: most},
        )


def _check_filter(strict: Settings, filter: tree.Filter) -> None:
    conditions = [leaf for leaf in tree.leaves(filter, deep=True) if not _is_implied(leaf)]
    for setting, found, fault, advice in (
        ("filter_max_conditions", len(conditions), "Filter condition", "number of conditions"),
        ("condition_max_size", max(map(_size, conditions), default=0), "Condition size", "size"),
    ):
        if found > strict.get(setting, found):
            message = f"{fault} limit reached ({found} > {strict[setting]})"
            advice = f"Reduce the {advice} of the filter."
            raise strict_refusal(message, advice, **{setting: strict[setting]})


def _is_implied(leaf: tree.Filter) -> bool:
    """Whether it only comes with another leaf, as part of one condition of the request."""
    is_for_missing = isinstance(leaf, tree.Exists) and leaf.path[-1] is Reading.SIZES
    is_for_times = isinstance(leaf, tree.OneOf) and leaf.path[-1] is Reading.TIMES
    return is_for_missing or is_for_times or isinstance(leaf, tree.Within)


def _size(leaf: tree.Filter) -> int:
    return tree.operands(leaf) - 1 if isinstance(leaf, tree.OneOf | tree.Except | tree.HasId) else 0


def _require_indexes(types: Mapping[tuple[str, ...], str], part: Body) -> None:
    """For the fields that Qdrant's API filters, groups or scores by. Ours declares no index."""

    def require(path: Iterable[object], suiting: Sequence[str]) -> None:
        names = field_names(path)
        if names not in types or (suiting and types[names] not in suiting):
            raise strict_refusal(
                f'Index required but not found for "{".".join(names)[:200]}" of one of the'
                f" following types: [{', '.join(suiting)}]",
                "Create an index for this key or use a different filter.",
            )

    def require_for(leaf: tree.Filter, outer: Path) -> tree.Filter:
        if not isinstance(leaf, tree.OfPoint):
            require((*outer, *leaf.path), [*_suiting_types(leaf)])  # type: ignore[union-attr]
        return leaf

    for filter, is_qdrants in filters(part):
        if is_qdrants:
            tree.rewritten(filter, require_for)
    for name, value in members(part):
        match value:
            case tuple() if name == "group_by":
                require(value, FOR_GROUPS)
            case (tuple(path), _) if name in FOR_KEYS:
                require(path, FOR_KEYS[name])
            case partial(func=formula.field, args=(_, _, path, _)):
                require(path, FOR_NUMBERS)


def _suiting_types(leaf: tree.Filter) -> Iterator[str]:
    """None if an index of any type will do."""
    match leaf:
        case tree.Except(unwanted):
            yield from _suiting_types(unwanted)
        case tree.OneOf(_, strings, numbers, constants):
            yield from ("keyword", "uuid") if strings else ()
            yield from ("integer",) if numbers else ()
            yield from ("bool",) if constants - {None} else ()
        case tree.Compare(path) if path[-1] is not Reading.SIZES:
            yield from ("datetime",) if path[-1] is Reading.INSTANTS else FOR_NUMBERS
        case tree.Words():
            yield "text"
        case tree.StartsWith() | tree.Contains():
            yield from ("keyword", "text")
        case tree.InArea():
            yield "geo"


def _take_rate(schema: Schema, kind: str, cost: int, rates: Rates) -> None:
    if most := schema.strict_mode.get(f"{kind}_rate_limit"):
        fault = f"Rate limiting exceeded: {kind.title()} rate limit exceeded"
        if cost > most:
            message = f"{fault}, request larger than rate limiter capacity; split the batch"
            raise ApiError("rate_limited", message, retry_after=60)
        if wait := rates.take(f"{kind} {most} {schema.collection}".encode(), cost, most, 60):
            message = f"{fault}: it is {most} a minute. Retry after {wait}s"
            raise ApiError("rate_limited", message, retry_after=wait)
