"""Collections, and the settings of Qdrant's that we accept without acting on them."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from orjson import Fragment
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)
from pydantic_core import from_json

from ...collections.collection import Collection
from ...errors import ApiError
from ...http.bodies import parse
from ...http.models import Body, refusal
from ...http.routing import RequestGate
from ...json_values import dumps
from ...limits import MAX_DIM
from ..native.requests.collections import CreateRequest
from ..values import Metadata
from .answers import completed
from .routing import COLLECTION, new_router
from .spaces import DISTANCES, METADATA, METRICS, VECTOR_NAME, dense_space
from .values import NoEffect, PayloadKey, Unsupported, unsupported, validated_as

MAX_VECTOR_NAME = 200

# Clients require these, older ones the most. They are Qdrant's defaults, so that a copy made from
# us is a usual one.
DEFAULT_CONFIG = {
    "hnsw_config": {"m": 16, "ef_construct": 100, "full_scan_threshold": 10_000},
    "optimizer_config": {
        "default_segment_number": 0,
        "deleted_threshold": 0.2,
        "flush_interval_sec": 5,
        "vacuum_min_vector_number": 1000,
    },
    "wal_config": {"wal_capacity_mb": 32, "wal_segments_ahead": 0},
}
# How `match.text` reads words. An index that asks for another way would change answers.
TEXT_ANALYSIS: dict[str, list[object]] = {
    "tokenizer": ["word", "multilingual"],
    "lowercase": [True],
    "ascii_folding": [False],
    "stemmer": [{"type": "none"}],
    "stopwords": [],
}


def _maybe_named(vectors: object, params: ValidatorFunctionWrapHandler) -> object:
    if not isinstance(vectors, dict) or not all(isinstance(v, dict) for v in vectors.values()):
        return None, params(vectors)
    if len(vectors) != 1:
        raise unsupported("several vectors a point" if vectors else "no dense vector")
    name, only = vectors.popitem()
    if len(name) > MAX_VECTOR_NAME:
        raise refusal("limit_exceeded", f"has a name of over {MAX_VECTOR_NAME} characters")
    return name, params(only)


def _changes_no_match(schema: object) -> object:
    if isinstance(schema, dict) and schema.get("nested"):
        raise unsupported("a nested index")
    if isinstance(schema, dict) and schema.get("type") == "text":
        for setting, ours in TEXT_ANALYSIS.items():
            if schema.get(setting) not in (None, *ours):
                raise unsupported(f"a text index with its own {setting} setting")
    return schema


def _property(metadata: bytes) -> object:
    try:
        return from_json(metadata)
    except ValueError:
        raise refusal("limit_exceeded", "holds an integer of over 4,300 digits") from None


class VectorParams(Body):
    """One dense vector's description."""

    size: int = Field(ge=1, le=MAX_DIM)
    distance: Literal["Cosine", "Dot", "Euclid", "Manhattan"]
    datatype: Literal["float32", "float16"] | None = None  # either is kept as float32
    multivector_config: Unsupported = None
    hnsw_config: NoEffect = None
    quantization_config: NoEffect = None
    on_disk: NoEffect = None
    memory: NoEffect = None


class Tuning(Body):
    """The settings that creating and updating share."""

    sparse_vectors: Annotated[Unsupported, BeforeValidator(lambda named: named or None)] = None
    hnsw_config: NoEffect = None
    optimizers_config: NoEffect = None
    quantization_config: NoEffect = None
    strict_mode_config: NoEffect = None


class Create(Tuning):
    """A new collection."""

    vectors: Annotated[
        tuple[str | None, VectorParams], validated_as(VectorParams), WrapValidator(_maybe_named)
    ]
    metadata: Annotated[Metadata, AfterValidator(_property)] | None = None
    sharding_method: Literal["auto"] | None = None
    init_from: Unsupported = None
    shard_number: NoEffect = None
    replication_factor: NoEffect = None
    write_consistency_factor: NoEffect = None
    on_disk_payload: NoEffect = None
    payload: NoEffect = None
    id_tracker: NoEffect = None
    wal_config: NoEffect = None


class Update(Tuning):
    """Changes to a collection's settings."""

    metadata: Unsupported = None
    vectors: NoEffect = None
    params: NoEffect = None


class CreateIndex(Body):
    """A payload index. Every field can be filtered without one."""

    field_name: PayloadKey
    field_schema: Annotated[Any, AfterValidator(_changes_no_match)] = None


routes = new_router()


async def _existing(gate: RequestGate, name: str) -> Collection | None:
    try:
        return await gate.confirm(name)
    except ApiError as error:
        if error.code != "collection_not_found":
            raise
        return None


@routes.get("/collections")
async def list_collections(gate: RequestGate) -> object:
    """Their names."""
    return {"collections": [{"name": info.name} for info in await gate.listing()]}


@routes.put(COLLECTION)
async def create_collection(gate: RequestGate, name: str, body: Create) -> object:
    """A named vector is stored as the collection's one vector, and its name kept beside it."""
    vector_name, vectors = body.vectors
    parse(CreateRequest, dumps({"name": name, "dim": vectors.size}))  # our rules for a name
    given = {VECTOR_NAME: vector_name, METADATA: body.metadata}
    properties = {key: value for key, value in given.items() if value is not None}
    await gate.create(name, vectors.size, METRICS[vectors.distance], {}, properties)
    return True


@routes.get(COLLECTION + "/exists")
async def collection_exists(gate: RequestGate, name: str) -> object:
    """Asks SQL, so it knows of what another server has just made."""
    return {"exists": await _existing(gate, name) is not None}


@routes.get(COLLECTION)
async def get_collection(gate: RequestGate, name: str) -> object:
    """Its size and its vector's description."""
    collection = await gate.find(name)
    info = await collection.describe()
    return {
        "status": "green" if info.activity.state == "ready" else "yellow",
        "optimizer_status": "ok",
        "points_count": info.count,
        "vectors_count": info.count,
        "indexed_vectors_count": info.count,
        "segments_count": 1,
        "config": _config(collection),
        "payload_schema": {},
    }


@routes.patch(COLLECTION)
async def update_collection(gate: RequestGate, name: str, body: Update) -> object:
    """Accepts settings that change nothing here."""
    await gate.confirm(name)
    return True


@routes.delete(COLLECTION)
async def delete_collection(gate: RequestGate, name: str) -> object:
    """The result says whether there was one."""
    if collection := await _existing(gate, name):
        await collection.drop()
    return collection is not None


@routes.put(COLLECTION + "/index")
async def create_payload_index(gate: RequestGate, name: str, body: CreateIndex) -> object:
    """Accepts it, and builds nothing: a filter makes its own column."""
    return completed((await gate.confirm(name)).version)


@routes.delete(COLLECTION + "/index/{field:path}")
async def delete_payload_index(gate: RequestGate, name: str, field: str) -> object:
    """There is nothing to delete."""
    return completed((await gate.confirm(name)).version)


def _config(collection: Collection) -> Mapping[str, object]:
    space = dense_space(collection)
    vectors = {"size": space.dim, "distance": DISTANCES[space.metric].name}
    name = collection.schema.properties.get(VECTOR_NAME)
    return {
        "params": {"vectors": vectors if name is None else {name: vectors}},
        "metadata": Fragment(dumps(collection.schema.properties.get(METADATA))),
        **DEFAULT_CONFIG,
    }
