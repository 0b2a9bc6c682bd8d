"""The answers that describe collections."""

from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field

from ...index.tuning import Tuned
from ...storage.properties import EXPIRY, TEXT, VECTORS
from ..collections.description import CollectionDescription
from ..state.vectors.spaces import UNNAMED
from .collections import Dtype, ExpirySettings, IndexSettings
from .common import Metric

IndexState = Literal["loading", "ready", "rebuilding"]


class Answer(BaseModel):
    """What every answer's schema builds on: it has no fields but those listed."""

    model_config = ConfigDict(extra="forbid")


class TunedInfo(Answer):
    """A tuning, and what it gave on the queries that were held out of its fit."""

    using: str | None = Field(description="The vector's name, unless it is the unnamed one.")
    queries: int = Field(description="How many different ones the sample has.", examples=[500])
    k: int = Field(examples=[10])
    target: float = Field(description="The `recall` that it is for.", examples=[0.95])
    recall: float = Field(examples=[0.972])
    speedup: float = Field(description="Of the search, over an audited one.", examples=[2.3])
    withdrawn: str | None = Field(None, description="Why it is not in force. Absent while it is.")

    @classmethod
    def of(cls, name: str, tuned: Tuned) -> Self:
        given = {key: value for key, value in vars(tuned).items() if value is not None}
        return cls(using=name or None, **given)


class IndexInfo(IndexSettings):
    """The settings in force, the index's sizes, and what it is doing."""

    asked: IndexSettings = Field(description="The settings that were given rather than chosen.")
    state: IndexState
    progress: float | None = Field(description="From 0 to 1 while rebuilding.")
    reason: str | None = Field(
        description="Why it is rebuilding: requested, growth, drift, deletions or segments."
    )
    error: str | None = Field(description="Why the last load or rebuild failed, if it did.")
    linking: float | None = Field(description="From 0 to 1 while points wait for their links.")
    linked: int = Field(description="Points that have links, which make searches faster.")
    segments: int
    tail: int = Field(description="Recent points that are scanned, not yet hashed.")
    deleted: int = Field(description="Deleted or replaced points that still take memory.")
    memory_bytes: int = Field(description="The size of all its indexes, vectors included.")
    private_bytes: int = Field(description="What of the collection is in one worker's own memory.")
    mapped_bytes: int = Field(description="What is in files, which the system caches for all.")
    drift: float = Field(
        description="The Rényi divergence of recent points from those at the last build."
    )
    bucket_sizes: list[int] = Field(description="How many buckets hold 0, 1, 2-3, 4-7, ... points.")
    largest_bucket: int
    shards: int = Field(description="How many parts the index is in: 1 without `--dask`.")
    tuned: TunedInfo | None = Field(description="Of the first vector that has been tuned.")


class EmbedInfo(Answer):
    """What a vector is made from."""

    field: str
    model: str


class EmbeddingInfo(Answer):
    """The model that makes a vector, and how far it has come with the points that were there."""

    identity: str = Field(description="A hash of its files, or its name at its endpoint.")
    progress: float | None = Field(description="From 0 to 1 until they all have the vector.")
    truncated: int = Field(description="How many of them had a text past the model's limit.")
    error: str | None = Field(description="Why the last attempt to go on failed, if it did.")


class VectorInfo(Answer):
    """A named vector: its description, and its size."""

    kind: Literal["dense", "sparse", "multi"]
    dim: int | None = None
    metric: Metric | None = None
    dtype: Dtype | None = None
    idf: bool | None = None
    embed: EmbedInfo | None = None
    embedding: EmbeddingInfo | None = None
    count: int = Field(description="How many points have it.", examples=[2])
    memory_bytes: int
    tuned: TunedInfo | None = Field(None, description="Absent unless it has been tuned.")


class CollectionInfo(Answer):
    """A collection, and the state of its index."""

    name: str = Field(examples=["songs"])
    dim: int | None = Field(description="Of the unnamed vector, if it has one.", examples=[4])
    metric: Metric | None
    dtype: Dtype | None
    embed: EmbedInfo | None = None
    embedding: EmbeddingInfo | None = None
    vectors: dict[str, VectorInfo] = Field({}, description="Absent if none was ever declared.")
    text: dict[str, dict[str, Any]] = Field({}, description="The fields that have text settings.")
    expiry: ExpirySettings | None = Field(None, description="Absent if points do not expire.")
    count: int = Field(description="How many points it holds.", examples=[2])
    version: int = Field(description="Rises by one with each write.", examples=[1])
    index: IndexInfo

    @classmethod
    def of(cls, found: CollectionDescription) -> Self:
        index = vars(found.index) | vars(found.activity) | {**found.index.settings}
        tuned = {name: {"tuned": TunedInfo.of(name, each)} for name, each in found.tuned.items()}
        index |= {"asked": found.asked, "shards": found.shards}
        index |= next(iter(tuned.values()), {"tuned": None})
        unnamed, properties = found.schema.spaces.get(UNNAMED), found.schema.properties
        info = {name: getattr(unnamed, name, None) for name in ("dim", "metric", "dtype")}
        info["index"] = index
        if found.schema.declares_vectors:
            named = properties[VECTORS]
            info["vectors"] = {name: _vector(found, name) | tuned.get(name, {}) for name in named}
        info |= _embedding(found, UNNAMED)
        info |= {key: properties[key] for key in (TEXT, EXPIRY) if key in properties}
        return cls.model_validate(
            info | {"name": found.name, "count": found.count, "version": found.version},
            extra="ignore",
        )


def _vector(found: CollectionDescription, name: str) -> dict[str, Any]:
    stored, sizes = found.schema.properties[VECTORS][name], found.vectors[name]
    usual = {} if stored["kind"] == "sparse" else {"dtype": "float32"}
    counts = {"count": sizes.points, "memory_bytes": sizes.memory_bytes}
    return {**usual, **stored, **counts, **_embedding(found, name)}


def _embedding(found: CollectionDescription, name: str) -> dict[str, Any]:
    if (embed := found.schema.embeds.get(name)) is None:
        return {}
    about = {
        "identity": embed.identity,
        "truncated": embed.truncated,
        "progress": None,
        "error": None,
    }
    if embed.filling:
        about["progress"] = min(found.vectors[name].points / max(1, found.count), 0.99)
        about["error"] = found.fill_errors.get(found.schema.spaces[name])
    return {"embed": {"field": embed.field, "model": embed.model}, "embedding": about}


class ModelInfo(Answer):
    """A model. What does not apply to it, or cannot be found out now, is null."""

    name: str
    kind: Literal["embed", "rerank"] | None
    dim: int | None
    max_tokens: int | None = Field(description="It reads no more of a text than this.")


class ModelDetails(ModelInfo):
    """A model, and for a local one how to cut text to its length."""

    tokenizer: str | None = Field(description="The text of its `tokenizer.json`.")
    passage_tokens: int | None = Field(description="`max_tokens`, less those that it adds itself.")


class ModelList(Answer):
    """Every model, in the order of their names."""

    models: list[ModelInfo]


class CollectionList(Answer):
    """Every collection, in the order of their names."""

    collections: list[CollectionInfo]


class AliasList(Answer):
    """Every alias."""

    aliases: dict[str, str] = Field(
        description="Alias to collection.", examples=[{"live": "songs"}]
    )
