"""What the client returns."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby
from typing import TYPE_CHECKING, Any, Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from .vectors import UNNAMED, Value
from .wire import Vectors

Json = dict[str, Any]
Scalar = str | bool | int | float
Column = Literal["id", "distance", "score"]
# None, but only in a collection or a query that asks for it. As in typeshed, `X | MaybeNone` lets
# the programs that never meet it pass a type check without testing for it.
MaybeNone = Any


@dataclass(frozen=True, kw_only=True)
class Tuned:
    """A tuning, and what it gave on the queries that were held out of its fit."""

    using: str | None  # the vector's name, unless it is the unnamed one
    queries: int
    k: int
    target: float
    recall: float
    speedup: float
    withdrawn: str | None  # why it is not in force, if it is not


@dataclass(frozen=True, kw_only=True)
class IndexInfo:
    """A collection's index: its settings, its sizes, and whether it is being built."""

    settings: Json  # in force, in the form that `rebuild` takes
    asked: Json  # those of them that were given and not chosen
    state: str  # loading, ready or rebuilding
    progress: float | None
    reason: str | None
    error: str | None
    segments: int
    tail: int
    deleted: int
    memory_bytes: int
    drift: float
    bucket_sizes: list[int]
    largest_bucket: int
    shards: int
    linked: int  # points that have links
    linking: float | None  # from 0 to 1, while points wait for links
    private_bytes: int  # of the collection, in one worker's own memory
    mapped_bytes: int  # and in files, which the system caches for all workers
    tuned: Tuned | None = None  # of the first vector that has been tuned


@dataclass(frozen=True, kw_only=True)
class Model:
    """A model that `embed` or `rerank` may name. None is for what does not apply, or is unknown."""

    name: str
    kind: str | None  # embed or rerank
    dim: int | None
    max_tokens: int | None  # it reads no more of a text than this
    # Only from `get_model`, and for a local model: what is needed to cut text to its length.
    tokenizer: str | None = field(repr=False)  # the text of its tokenizer.json
    passage_tokens: int | None  # `max_tokens`, less those that it adds itself


@dataclass(frozen=True, kw_only=True)
class EmbeddingInfo:
    """The model that makes a vector, and how far it has come with the points that were there."""

    identity: str
    progress: float | None  # from 0 to 1, until they all have the vector
    truncated: int  # of them, those whose text was past the model's limit
    error: str | None


@dataclass(frozen=True, kw_only=True)
class VectorInfo:
    """A named vector of a collection: its description, and its size."""

    kind: str  # dense, sparse or multi
    dim: int | None  # None for a sparse vector, as is `metric`
    metric: str | None
    dtype: str | None = None
    idf: bool | None  # only for a sparse vector
    count: int  # of the points that have it
    memory_bytes: int
    embed: Json | None = field(default=None, hash=False)  # its `field` and `model`
    embedding: EmbeddingInfo | MaybeNone = None
    tuned: Tuned | None = None

    @property
    def settings(self) -> Json:
        """Its description, in the form that `create_collection` and `add_vector` take."""
        about = {"kind": self.kind, "dim": self.dim, "metric": self.metric, "idf": self.idf}
        about["dtype"] = None if self.dtype == "float32" else self.dtype
        given = {name: value for name, value in about.items() if value is not None}
        return given | {"embed": self.embed} if self.embed else given


@dataclass(frozen=True, kw_only=True)
class Collection:
    """What the server says of a collection at one moment. It holds none of the points."""

    name: str
    dim: int | MaybeNone  # of the unnamed vector, if there is one, as is `metric`
    metric: str | MaybeNone
    dtype: str | MaybeNone = None
    count: int
    version: int
    index: IndexInfo
    vectors: dict[str, VectorInfo] = field(default_factory=dict)  # the named ones
    vectors_optional: bool = False  # whether a point may lack any of its vectors
    text: dict[str, Json] = field(default_factory=dict)  # by field, as `set_text` takes them
    expiry: Json | None = None  # as `set_expiry` takes it
    embed: Json | None = None  # of the unnamed vector, as is `embedding`
    embedding: EmbeddingInfo | MaybeNone = None


@dataclass(frozen=True, kw_only=True)
class Written:
    """The outcome of a write to points."""

    count: int  # points written or deleted
    version: int  # for a query's `min_version`
    truncated: int = 0  # points whose text was past its model's limit, and embedded only in part


@dataclass(frozen=True, kw_only=True, eq=False)
class Point:
    """One stored point. Its id is a string, even if it was inserted as an integer."""

    id: str
    vector: Vectors | MaybeNone  # the unnamed one
    metadata: Json
    vectors: dict[str, Value] = field(default_factory=dict)  # the named ones that it has


@dataclass(frozen=True, kw_only=True, eq=False)
class Points:
    """Points as columns, which is how `insert` takes them. Iterating gives each `Point`."""

    ids: list[str]
    vectors: Vectors  # the unnamed ones, with a row of NaN where a point lacks it
    metadata: list[Json]
    # Every vector that any of them has, with None where one lacks it. The unnamed one is under "".
    vectors_by_name: dict[str, list[Value | None]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, place: int) -> Point:
        row, columns = self.vectors[place], self.vectors_by_name
        named = {name: value for name in columns if (value := columns[name][place]) is not None}
        lacks = named.pop(UNNAMED, None) is None and (UNNAMED in columns or not row.size)
        return Point(
            id=self.ids[place],
            vector=None if lacks else row,
            metadata=self.metadata[place],
            vectors=named,
        )

    def __iter__(self) -> Iterator[Point]:
        return map(self.__getitem__, range(len(self)))


@dataclass(frozen=True, kw_only=True, eq=False)
class Page(Points):
    """One page of `scroll`. Its `next` is None if it is the last."""

    next: str | None  # the `after` of the next page


@dataclass(frozen=True, kw_only=True)
class Facet:
    """A value of a field, and how many points have it."""

    value: Scalar
    count: int


@dataclass(frozen=True, kw_only=True)
class Facets:
    """A field's commonest values, commonest first. `distinct` counts all of its values."""

    values: list[Facet]
    distinct: int


@dataclass(frozen=True, kw_only=True)
class FieldInfo:
    """A path in the metadata, as a filter names it."""

    path: str
    types: list[str]  # array, boolean, null, number, object or string
    points: int
    distinct: int  # exact below 2,048


@dataclass(frozen=True, kw_only=True)
class Fields:
    """What the metadata holds. `truncated` says that the deepest paths are left out."""

    fields: list[FieldInfo]
    truncated: bool


@dataclass(frozen=True, kw_only=True)
class Hit:
    """A point that a query found. One dense search gives `distance`, and any other `score`."""

    id: str
    distance: float | MaybeNone  # exact; smaller is nearer
    metadata: Json | None  # None where `include` leaves it out, as for `vector`
    vector: Vectors | None
    vectors: dict[str, Value] = field(default_factory=dict, hash=False)  # the named ones
    score: float | None = None  # higher is better
    group: Scalar | None = None  # its value of `group_by`
    # For each field, the start and the end of each word found, as slices of its string take them.
    highlights: dict[str, list[list[int]]] | MaybeNone = field(default=None, hash=False)


@dataclass(frozen=True, kw_only=True)
class Stats:
    """How a query was answered, and what share of the true neighbours it should have found."""

    plan: str  # walk, lsh, scan or exact
    probes: int
    candidates: int
    expected_recall: float


_BARE_HIT = vars(Hit(id="", distance=None, metadata=None, vector=None))


def new_hit(members: Json) -> Hit:
    """From some of its members. A frozen dataclass's own `__init__` takes three times as long."""
    hit = object.__new__(Hit)
    vars(hit).update(_BARE_HIT, vectors={})
    vars(hit).update(members)
    return hit


class UnmadeHits(Protocol):
    """A query's answer before any `Hit` has been made, which costs more than finding it."""

    def column(self, name: Column) -> list[Any]:
        """That member of each hit, in a new list."""

    def hits(self) -> list[Hit]: ...

    def stats(self) -> Stats: ...


class _Members:
    """Has the true `__dict__` of a `Neighbours`."""


@dataclass(frozen=True, kw_only=True)
class Neighbours(_Members):
    """One query's answer, best first. Iterating gives each `Hit`."""

    __slots__ = ("_unmade",)

    hits: list[Hit]
    stats: Stats
    truncated: int = 0  # texts of `q` and `rerank` that were past a model's limit

    @classmethod
    def of(cls, unmade: UnmadeHits, truncated: int = 0) -> "Neighbours":
        """One that makes its `hits` and `stats` when they are first asked for."""
        found = object.__new__(cls)
        object.__setattr__(found, "_unmade", unmade)
        if truncated:
            object.__setattr__(found, "truncated", truncated)
        return found

    if TYPE_CHECKING:  # which would let any misspelt member pass, if it saw `__getattr__`

        @property
        def _unmade(self) -> UnmadeHits: ...

    else:

        def __getattr__(self, name: str) -> Any:
            if name in ("hits", "stats"):
                return super().__dict__.setdefault(name, getattr(self._unmade, name)())
            raise AttributeError(f"'Neighbours' object has no attribute {name!r}")

        @property
        def __dict__(self) -> Json:
            """Every member, made, for `vars` and for the libraries that write JSON."""
            return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def __getstate__(self) -> Json:
        return vars(self)

    def __setstate__(self, members: Json) -> None:
        super().__dict__.update(members)

    @property
    def ids(self) -> list[str]:
        """The id of each hit, best first."""
        return self._column("id")

    @property
    def distances(self) -> NDArray[np.float64]:
        """The distance of each hit from the query, in the order of `ids`."""
        otherwise = "these hits have scores: only one dense search gives distances"
        return self._measured("distance", otherwise)

    @property
    def scores(self) -> NDArray[np.float64]:
        """The score of each hit, in the order of `ids`."""
        return self._measured("score", "these hits have distances, as those of one dense search do")

    def _column(self, name: Column) -> list[Any]:
        if "hits" in super().__dict__:
            return [getattr(hit, name) for hit in self.hits]
        return self._unmade.column(name)

    def _measured(self, measure: Column, otherwise: str) -> NDArray[np.float64]:
        if None in (values := self._column(measure)):
            raise ValueError(otherwise)
        return np.array(values, np.float64)

    @property
    def groups(self) -> list[list[Hit]]:
        """The hits of each group, best group first. Empty without `group_by`."""
        runs = groupby(self.hits, lambda hit: (hit.group, isinstance(hit.group, bool)))  # 1 == True
        return [list(hits) for (group, _), hits in runs if group is not None]

    def __len__(self) -> int:
        return len(self.hits if "hits" in super().__dict__ else self.ids)

    def __getitem__(self, place: int) -> Hit:
        return self.hits[place]

    def __iter__(self) -> Iterator[Hit]:
        return iter(self.hits)


@dataclass(frozen=True, kw_only=True)
class Pair:
    """The ids of two stored points that lie close together. `b` is the later of the two."""

    a: str
    b: str
    distance: float


@dataclass(frozen=True, kw_only=True)
class Duplicates:
    """Close pairs, or the sets they connect. `truncated`: there were more than the limit."""

    pairs: list[Pair]  # nearest first
    truncated: bool
    groups: list[list[str]] = field(default_factory=list)  # largest first, in place of the pairs


@dataclass(frozen=True, kw_only=True)
class Evaluation:
    """The recall and the latency that the server measured when it was asked for `target`."""

    queries: int
    k: int
    target: float
    recall: float
    expected_recall: float
    median_ms: float
    p99_ms: float
    exact_ms: float
    candidates: float
    plans: dict[str, int]
    ask: float  # the lowest `recall` that met the target


@dataclass(frozen=True, kw_only=True, eq=False)
class Fit:
    """`vectors @ vector + intercept` predicts a field. `vector` is a query's `direction`."""

    vector: NDArray[np.float64]
    intercept: float
    r2: float  # the share of the variance that is explained in held-out points
    noise: float  # the standard deviation of what no linear function explains
    penalty: float  # of ridge or LASSO; 0 for least squares
    points: int
