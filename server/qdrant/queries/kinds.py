"""What a `query` may ask for, as it is sent."""

from collections.abc import Sequence
from typing import Annotated, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from ....database.filters.paths import Reading
from ....database.filters.times import instant
from ....database.limits import MAX_EXAMPLES, MAX_MMR_CANDIDATES, MAX_SEARCHES, MAX_TEXT_LENGTH
from ....database.query.ranking.by_order import ByField
from ....database.requests.body import Body, refusal
from ..documents import SentVector
from ..filters import Limit, key_path
from ..ids import MAX_INTEGER, PointId
from ..text_params import Bm25
from ..values import PayloadKey, validated_as, vector_value
from .formulas import Defaults, Term

VECTOR_FIELDS = {"indices", "values", "model"}  # an object with one of these is a vector


def _id_or_vector(value: object, id: ValidatorFunctionWrapHandler) -> object:
    return id(value) if isinstance(value, int | str) else vector_value(value)


def _listed(value: object) -> object:
    return [] if value is None else [value] if isinstance(value, dict) else value


def short_for(field: str) -> BeforeValidator:
    """For an object that may be sent as just the string in that field."""
    return BeforeValidator(lambda value: {field: value} if isinstance(value, str) else value)


ONE_OR_MANY = BeforeValidator(_listed)

Example = Annotated[str | SentVector, validated_as(PointId), WrapValidator(_id_or_vector)]
Examples = Annotated[list[Example], Field(max_length=MAX_EXAMPLES, fail_fast=True)]


class Mmr(Body):
    """Asks for hits that differ from each other."""

    diversity: float | None = Field(None, ge=0, le=1)
    candidates_limit: int | None = Field(None, ge=0, le=MAX_MMR_CANDIDATES)


class Recommend(Body):
    positive: Examples | None = None
    negative: Examples | None = None
    strategy: Literal["average_vector", "best_score", "sum_scores"] | None = None

    @model_validator(mode="after")
    def _has_examples(self) -> Self:
        if self.averages and not self.positive:
            raise refusal("invalid_request", "needs a positive example to average")
        if not self.positive and not self.negative:
            raise refusal("invalid_request", "needs a positive or a negative example")
        return self

    @property
    def averages(self) -> bool:
        return self.strategy in (None, "average_vector")


class Pair(Body):
    """Parts the space in two: points nearer to `positive` are preferred."""

    positive: Example
    negative: Example


Pairs = Annotated[list[Pair], Field(max_length=MAX_EXAMPLES, fail_fast=True), ONE_OR_MANY]


def _sides(pairs: Sequence[Pair]) -> list[str | SentVector]:
    """Each pair's positive example, and then its negative one."""
    return [example for pair in pairs for example in (pair.positive, pair.negative)]


class Discover(Body):
    """The nearest to a target, among the points that the context prefers."""

    target: Example
    context: Pairs = Field(default_factory=list)


class Graded(Body):
    """An example, and how relevant another model found it."""

    example: Example
    score: float


class Coefficients(Body):
    """The target's weight, and the power and the weight of a gap between two grades."""

    a: float
    b: float = Field(ge=0)
    c: float


class FeedbackStrategy(Body):
    """Qdrant has only one strategy."""

    naive: Coefficients


class Feedback(Body):
    """The nearest to a target, drawn towards the examples with the better grades."""

    target: Example
    feedback: list[Graded] = Field(min_length=1, max_length=MAX_EXAMPLES, fail_fast=True)
    strategy: FeedbackStrategy


class Rrf(Body):
    k: int | None = Field(None, ge=1, le=MAX_INTEGER)
    weights: list[float] | None = Field(None, max_length=MAX_SEARCHES)


class OrderBy(Body):
    """The order of a field's numbers and dates. A date counts as microseconds since 1970."""

    key: PayloadKey
    direction: Literal["asc", "desc"] | None = None
    start_from: Limit | None = None

    @property
    def ranker(self) -> ByField:
        paths = [(*key_path(self.key), reading) for reading in (Reading.SCALARS, Reading.INSTANTS)]
        start = instant(self.start_from) if isinstance(self.start_from, str) else self.start_from
        return ByField(paths, self.direction == "desc", start)


Ordering = Annotated[OrderBy, short_for("key")]


class TextScoring(Body):
    """Qdrant has only one way to score text."""

    bm25: Bm25


class Text(Body):
    """Words to look for in the field that `using` names."""

    query: str = Field(max_length=MAX_TEXT_LENGTH)
    scoring: TextScoring | None = None


class Query(Body):
    """It has exactly one kind. `mmr` goes with `nearest`, and `defaults` with `formula`."""

    nearest: Example | None = None
    mmr: Mmr | None = None
    recommend: Recommend | None = None
    discover: Discover | None = None
    context: Pairs | None = None
    relevance_feedback: Feedback | None = None
    text: Annotated[Text, short_for("query")] | None = None
    order_by: Ordering | None = None
    sample: Literal["random"] | None = None
    fusion: Literal["rrf", "dbsf"] | None = None
    rrf: Rrf | None = None
    formula: Term | None = None
    defaults: Defaults | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        given = {name for name in self.model_fields_set if getattr(self, name) is not None}
        if len(given - {"mmr", "defaults"}) != 1:
            raise refusal("invalid_request", "must have exactly one kind, such as 'nearest'")
        for option, kind in (("mmr", "nearest"), ("defaults", "formula")):
            if option in given and kind not in given:
                raise refusal("invalid_request", f"has '{option}', which needs '{kind}'")
        return self

    @property
    def examples(self) -> Sequence[str | SentVector]:
        if self.nearest is not None:
            return [self.nearest]
        if recommend := self.recommend:
            return [*(recommend.positive or ()), *(recommend.negative or ())]
        if self.discover:
            return [self.discover.target, *_sides(self.discover.context)]
        if feedback := self.relevance_feedback:
            return [feedback.target, *(each.example for each in feedback.feedback)]
        return _sides(self.context or ())


def _query_or_example(value: object, query: ValidatorFunctionWrapHandler) -> object:
    if isinstance(value, dict) and len(value) == 1 and isinstance(value.get("nearest"), list):
        value = value["nearest"]
    if isinstance(value, int | str):
        return query({"nearest": value})
    if isinstance(value, dict) and not value.keys() & VECTOR_FIELDS:
        return query({"context": []} if value == {"context": None} else value)
    return vector_value(value)  # the commonest query needs no model


AnyQuery = Annotated[Query | SentVector, validated_as(Query), WrapValidator(_query_or_example)]
