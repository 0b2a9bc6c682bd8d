"""The bodies that describe a collection: its vectors, its text, its index and its aliases."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from ...index.lsh.settings import RANGES
from ...storage.properties import DTYPE
from ..errors import ApiError, quoted
from ..limits import (
    MAX_BATCH,
    MAX_DIM,
    MAX_EXPIRY_SECONDS,
    MAX_VECTOR_NAME_LENGTH,
    MAX_VECTOR_NAMES,
)
from ..text.analysis import MAX_STOPWORDS, Analyser
from .body import Body, refusal
from .common import FieldPath, Metric, ModelName, NewName, example

VectorName = Annotated[str, Field(min_length=1, max_length=MAX_VECTOR_NAME_LENGTH)]
Dim = Annotated[int, Field(ge=1, le=MAX_DIM, description="How many values each vector has.")]
Dtype = Annotated[
    Literal["float32", "float16", "uint8"], Field(description="What its numbers are stored as.")
]


def stated(dtype: str | None) -> dict[str, str]:
    """As properties have it."""
    return {} if dtype in (None, "float32") else {DTYPE: dtype}


def _setting(name: str, meaning: str) -> Any:
    """An optional whole number, whose range the engine checks."""
    least, most = RANGES[name]
    return Field(None, description=f"{meaning}. From {least} to {most:,}.")


class Projection(Body):
    """The Johnson-Lindenstrauss map that is applied before hashing."""

    kind: Literal["srht", "gaussian", "sparse", "none"] | None = None
    dim: int | None = _setting("projection.dim", "How many coordinates it keeps")


class IndexSettings(Body):
    """What is left out is chosen from the size and dimension of the data."""

    tables: int | None = _setting("tables", "L, the number of hash tables")
    hashes: int | None = _setting("hashes", "k, the hashes that each table concatenates")
    polytope_dim: int | None = _setting("polytope_dim", "Coordinates in one cross-polytope hash")
    family: Literal["cross-polytope", "hyperplane", "p-stable"] | None = None
    rotation: Literal["hadamard", "gaussian", "discrete"] | None = None
    projection: Projection | None = None
    width: float | None = Field(None, description="The width of a p-stable bucket.")
    seed: int | None = _setting("seed", "Fixes the random hash functions")
    links: int | None = _setting("links", "How many neighbours a point is linked to; 0 for none")

    def given(self) -> dict[str, Any]:
        return self.model_dump(exclude_none=True)


class EmbedSettings(Body):
    """A point that is written without the vector gets it from the text in a field."""

    field: FieldPath
    model: ModelName
    identity: str | None = Field(None, description="Refuses a model that has another identity.")


class VectorSettings(Body):
    """A named vector. A dense or multi one takes `dim` and `metric`, and a sparse one `idf`."""

    model_config = example(dim=2, metric="l2")

    kind: Literal["dense", "sparse", "multi"] = "dense"
    dim: Dim | None = None
    metric: Metric | None = Field(None, description="`cosine` if it is left out.")
    dtype: Dtype | None = None
    idf: bool | None = Field(None, description="Weigh a query's indices by how rare they are.")
    embed: EmbedSettings | None = Field(None, description="For a dense one. It gives `dim`.")

    @model_validator(mode="after")
    def _suits_its_kind(self) -> Self:
        for name in ("dim", "metric", "dtype") if self.kind == "sparse" else ("idf",):
            if getattr(self, name) is not None:
                raise refusal("invalid_request", f"is {self.kind}, and so takes no '{name}'")
        if self.embed and self.kind != "dense":
            raise refusal("invalid_request", f"is {self.kind}, and so takes no 'embed'")
        if self.kind != "sparse" and self.dim is None and not self.embed:
            raise refusal("invalid_request", f"is {self.kind}, and so must have 'dim'")
        return self

    def stored(self) -> dict[str, Any]:
        if self.kind == "sparse":
            return {"kind": self.kind, "idf": bool(self.idf)}
        about = {"kind": self.kind, "dim": self.dim, "metric": self.metric or "cosine"}
        return about | stated(self.dtype)


class CreateRequest(Body):
    """A new collection. `dim`, `metric` and `embed` describe the unnamed vector."""

    model_config = example(name="songs", dim=4, metric="cosine")

    name: NewName
    dim: Dim | None = None
    metric: Metric = "cosine"
    dtype: Dtype | None = None
    embed: EmbedSettings | None = Field(None, description="It gives `dim`.")
    vectors: dict[VectorName, VectorSettings] | None = Field(None, max_length=MAX_VECTOR_NAMES)
    index: IndexSettings | None = Field(None, description="For each dense vector.")

    @model_validator(mode="after")
    def _has_vectors(self) -> Self:
        if self.embed:
            return self
        if self.dim is None and self.vectors is None:
            raise refusal(
                "invalid_request", "must have 'dim', or 'vectors', or both; 'embed' gives 'dim'"
            )
        if self.dim is None and "metric" in self.model_fields_set:
            raise refusal(
                "invalid_request", "has 'metric' but no 'dim'; each of 'vectors' has its own"
            )
        if self.dim is None and self.dtype:
            raise refusal(
                "invalid_request", "has 'dtype' but no 'dim'; each of 'vectors' has its own"
            )
        return self


class RebuildRequest(Body):
    """How to build the index anew."""

    model_config = example(index={"tables": 32}, wait=True)

    index: IndexSettings | None = Field(
        None, description="Replaces the settings asked for. Left out, they are kept."
    )
    wait: bool = Field(False, description="Answer only once the new index serves.")


class TextSettings(Body):
    """How a field's text is cut into words. `{}` is the default."""

    model_config = example(language="english", stopwords=True)

    language: str | None = Field(None, description="Stems words: `english` or `en`, and so on.")
    stopwords: bool | Annotated[list[str], Field(max_length=MAX_STOPWORDS)] | None = Field(
        None, description="Words to leave out; `true` for the usual ones of the language."
    )
    fold_accents: bool | None = Field(None, description="Has `cafe` match `café`.")

    def analyser(self) -> Analyser:
        """Raises ApiError for an unknown language."""
        try:
            return Analyser.of(self.model_dump())
        except ValueError as error:
            raise ApiError("invalid_settings", str(error)) from None


class ExpirySettings(Body):
    """When points are deleted."""

    model_config = example(field="created", after_seconds=86400)

    field: str = Field(min_length=1, description="Holds a time in RFC 3339, or seconds since 1970.")
    after_seconds: float = Field(0, ge=0, le=MAX_EXPIRY_SECONDS, description="Added to that time.")


class AliasesRequest(Body):
    """One atomic change."""

    model_config = example(set={"live": "songs"})

    set: dict[NewName, str] = Field({}, max_length=MAX_BATCH, description="Alias to collection.")
    unset: list[str] = Field([], max_length=MAX_BATCH, description="Unknown ones are passed over.")

    @model_validator(mode="after")
    def _apart(self) -> Self:
        for alias in self.set.keys() & self.unset:
            raise refusal("invalid_request", f"has {quoted(alias)} in both 'set' and 'unset'")
        return self

    def applied(self, aliases: dict[str, str]) -> dict[str, str]:
        """A target that is itself an alias stands for its collection."""
        unset = frozenset(self.unset)
        kept = {alias: target for alias, target in aliases.items() if alias not in unset}
        return kept | {alias: aliases.get(target, target) for alias, target in self.set.items()}
