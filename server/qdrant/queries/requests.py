"""The bodies of `points/query`, of the older routes that it replaces, and of their groups."""

from collections.abc import Iterable, Sequence
from typing import Annotated, ClassVar, Generic, Self, TypeVar

from pydantic import AliasChoices, BeforeValidator, Field, PlainValidator, model_validator

from ....database.limits import MAX_BATCH, MAX_SEARCHES
from ....database.requests.body import Body, refusal
from ..answers import PointsRequest
from ..documents import Document, SentVector
from ..filters import QdrantFilter
from ..values import Named, NoEffect, PayloadKey, Unsupported, vector_value
from .kinds import ONE_OR_MANY, AnyQuery, Discover, Example, Pairs, Query, Recommend, short_for

DEFAULT_LIMIT, DEFAULT_GROUP_SIZE = 10, 3  # Qdrant's


class Corpus(Body):
    """The points among which it is counted how rare a sparse index is."""

    corpus: QdrantFilter | None


def _whole_collection(value: object) -> object:
    return {"corpus": None} if value == "global" else value


class Params(Body):
    """How to search. Only `exact` and `idf` have an effect."""

    exact: bool | None = None
    idf: Annotated[Corpus, BeforeValidator(_whole_collection)] | None = None
    hnsw_ef: NoEffect = None
    quantization: NoEffect = None
    indexed_only: NoEffect = None
    acorn: NoEffect = None


class LookupFrom(Body):
    """Where the points that a query names are."""

    collection: str
    vector: str | None = None
    shard_key: Unsupported = None


class Stage(Body):
    """One search: a request, or a prefetch inside one."""

    using: str | None = None
    filter: QdrantFilter | None = None
    params: Params | None = None
    exact: bool | None = None  # as `params.exact`; callers send it here too, and Qdrant lets them
    score_threshold: float | None = None
    limit: int | None = Field(None, ge=1)
    lookup_from: LookupFrom | None = None

    @property
    def sought(self) -> Query | SentVector | None:
        """What it ranks by. A vector stands for a `nearest` query."""
        raise NotImplementedError

    @property
    def inputs(self) -> Sequence["Stage"]:
        return ()

    @property
    def may_name_points(self) -> bool:
        return bool(self.lookup_from or self.inputs or type(self.sought) is not bytes)

    @property
    def examples(self) -> Iterable[object]:
        return self.sought.examples if isinstance(self.sought, Query) else (self.sought,)

    @property
    def truncated(self) -> int:
        """How many of its documents were past their model's limit, once they are embedded."""
        own = sum(isinstance(each, Document) and each.is_cut for each in self.examples)
        return own + sum(each.truncated for each in self.inputs)

    def told_in(self, answer: dict[str, object]) -> dict[str, object]:
        cut = self.may_name_points and self.truncated
        return answer | {"truncated": cut} if cut else answer

    @property
    def looks_in(self) -> tuple[str | None, str | None]:
        """The collection, if it names one, and the vector that its examples' ids refer to."""
        if lookup := self.lookup_from:
            return lookup.collection, self.using if lookup.vector is None else lookup.vector
        return None, self.using


class Prefetch(Stage):
    query: AnyQuery | None = None
    prefetch: (
        Annotated[list["Prefetch"], Field(max_length=MAX_SEARCHES, fail_fast=True), ONE_OR_MANY]
        | None
    ) = None

    @property
    def sought(self) -> Query | SentVector | None:
        """None for the order of the ids."""
        return self.query

    @property
    def inputs(self) -> Sequence[Stage]:
        return self.prefetch or ()


def _named(value: object) -> Named:
    if isinstance(value, dict) and value.keys() == {"name", "vector"}:
        return Named(str(value["name"]), vector_value(value["vector"]))
    return Named("", vector_value(value))


class OlderStage(Stage):
    """The stage of a route that `points/query` replaces."""

    limit: int | None = Field(None, ge=1, validation_alias=AliasChoices("limit", "top"))


class OlderSearch(OlderStage):
    vector: Annotated[Named, PlainValidator(_named)]

    @model_validator(mode="after")
    def _using_its_name(self) -> Self:
        if self.vector.name:
            self.using = self.vector.name
        return self

    @property
    def sought(self) -> SentVector:
        return self.vector.value  # type: ignore[no-any-return]


class OlderRecommend(OlderStage, Recommend):
    @property
    def sought(self) -> Query:
        return Query.model_construct(recommend=self)


class OlderDiscover(OlderStage):
    target: Example | None = None
    context: Pairs = Field(default_factory=list)

    @model_validator(mode="after")
    def _has_examples(self) -> Self:
        if self.target is None and not self.context:
            raise refusal("invalid_request", "needs a target or a context")
        return self

    @property
    def sought(self) -> Query:
        if self.target is None:
            return Query.model_construct(context=self.context)
        discover = Discover.model_construct(target=self.target, context=self.context)
        return Query.model_construct(discover=discover)


class PageRequest(Stage, PointsRequest):
    payload_by_default: ClassVar[bool] = False

    offset: int | None = Field(None, ge=0)


class WithLookup(PointsRequest):
    """Where the point is whose id is a group's, and what to return of it."""

    collection: str


class GroupsRequest(Stage, PointsRequest):
    payload_by_default: ClassVar[bool] = False

    group_by: PayloadKey
    group_size: int | None = Field(None, ge=1)
    with_lookup: Annotated[WithLookup, short_for("collection")] | None = None

    @property
    def most_hits(self) -> int:
        return (self.limit or DEFAULT_LIMIT) * (self.group_size or DEFAULT_GROUP_SIZE)


class QueryRequest(Prefetch, PageRequest):
    """The body of `points/query`."""


class QueryGroups(Prefetch, GroupsRequest):
    """The body of `points/query/groups`."""


class SearchRequest(OlderSearch, PageRequest):
    """The body of `points/search`."""


class SearchGroups(OlderSearch, GroupsRequest):
    """The body of `points/search/groups`."""


class RecommendRequest(OlderRecommend, PageRequest):
    """The body of `points/recommend`."""


class RecommendGroups(OlderRecommend, GroupsRequest):
    """The body of `points/recommend/groups`."""


class DiscoverRequest(OlderDiscover, PageRequest):
    """The body of `points/discover`."""


Request = TypeVar("Request", bound=PageRequest)


class Batch(Body, Generic[Request]):
    """Requests that are answered from one version."""

    searches: list[Request] = Field(max_length=MAX_BATCH, fail_fast=True)
