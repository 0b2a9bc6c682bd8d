"""Collections, and the settings of Qdrant's that we accept without acting on them."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from orjson import Fragment
from pydantic import (
    AfterValidator,
    Field,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)
from pydantic_core import from_json

from ....storage.records import VECTOR_PART
from ...collections.collection import Collection
from ...data.schema import UNNAMED_ALIAS, VECTORS, with_vector
from ...data.vectors.spaces import MultiSpace, SparseSpace
from ...errors import ApiError, quoted
from ...http.bodies import parse
from ...http.models import Body, refusal
from ...http.routing import RequestGate
from ...json_values import dumps
from ...limits import MAX_DIM, MAX_VECTOR_NAME_LENGTH
from ..native.requests.collections import CreateRequest, VectorName
from ..values import Metadata
from .answers import completed
from .routing import COLLECTION, new_router
from .spaces import (
    DISTANCES,
    METADATA,
    METRICS,
    NAMELESS,
    VECTOR_SETTINGS,
    named_spaces,
    vector_settings,
)
from .values import NoEffect, PayloadKey, Unsupported, unsupported, validated_as

DenseName = Annotated[str, Field(max_length=MAX_VECTOR_NAME_LENGTH)]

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
    is_named = isinstance(vectors, dict) and all(isinstance(v, dict) for v in vectors.values())
    return params(vectors) if is_named else VectorParams.model_validate(vectors)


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


class MultiVectorConfig(Body):
    """Makes a vector a multi vector."""

    comparator: Literal["max_sim"]


class SparseParams(Body):
    """One sparse vector's description."""

    modifier: Literal["none", "idf"] | None = None
    index: NoEffect = None


class VectorParams(Body):
    """One dense vector's description."""

    size: int = Field(ge=1, le=MAX_DIM)
    distance: Literal["Cosine", "Dot", "Euclid", "Manhattan"]
    datatype: Literal["float32", "float16", "uint8"] | None = None
    multivector_config: MultiVectorConfig | None = None
    hnsw_config: NoEffect = None
    quantization_config: NoEffect = None
    on_disk: NoEffect = None
    memory: NoEffect = None


class Tuning(Body):
    """The settings that creating and updating share."""

    sparse_vectors: dict[VectorName, SparseParams] | None = None
    hnsw_config: NoEffect = None
    optimizers_config: NoEffect = None
    quantization_config: NoEffect = None
    strict_mode_config: NoEffect = None


class Create(Tuning):
    """A new collection."""

    vectors: Annotated[
        VectorParams | dict[str, VectorParams],
        validated_as(dict[DenseName, VectorParams]),
        WrapValidator(_maybe_named),
    ] = Field({})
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
    """The name must be one that our own API allows."""
    parse(CreateRequest, dumps({"name": name, "dim": 1}))
    dim, metric, properties = _definition(body)
    await gate.create(name, dim, metric, {}, properties)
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


def _definition(body: Create) -> tuple[int, str, dict[str, Any]]:
    dense = dict(body.vectors) if isinstance(body.vectors, dict) else {"": body.vectors}
    sparse = body.sparse_vectors or {}
    for name in dense.keys() & sparse.keys():
        raise ApiError("invalid_request", f"{quoted(name)} names a dense and a sparse vector")
    properties: dict[str, Any] = {} if body.metadata is None else {METADATA: body.metadata}
    dim, metric, settings = 0, "cosine", {}
    main = next(iter(dense)) if len(dense) == 1 and not sparse else ""
    if main in dense and not dense[main].multivector_config:
        params = dense.pop(main)
        dim, metric = params.size, METRICS[params.distance]
        settings[str(VECTOR_PART)] = params.model_dump(exclude_none=True)
        properties |= {UNNAMED_ALIAS: main} if isinstance(body.vectors, dict) else {}
    else:
        properties[VECTORS] = {}
    named: dict[str, VectorParams | SparseParams] = {**dense, **sparse}
    for name, each in named.items():
        about: dict[str, Any]
        if isinstance(each, SparseParams):
            about = {"kind": "sparse", "idf": each.modifier == "idf"}
        else:
            kind = "multi" if each.multivector_config else "dense"
            about = {"kind": kind, "dim": each.size, "metric": METRICS[each.distance]}
        own = name or "multi"
        while not name and own in (*dense, *sparse):
            own += "_"
        properties = with_vector(properties, own, about) | ({} if name else {NAMELESS: own})
        settings[str(properties[VECTORS][own]["part"])] = each.model_dump(exclude_none=True)
    return dim, metric, properties | {VECTOR_SETTINGS: settings}


def _config(collection: Collection) -> Mapping[str, object]:
    schema = collection.schema
    dense: dict[str, object] = {}
    sparse: dict[str, object] = {}
    for name, space in named_spaces(schema).items():
        sent = dict(vector_settings(schema, space))
        if isinstance(space, SparseSpace):
            sparse[name] = sent | ({"modifier": "idf"} if space.idf else {})
        else:
            if isinstance(space, MultiSpace):
                sent["multivector_config"] = {"comparator": "max_sim"}
            dense[name] = {"size": space.dim, "distance": DISTANCES[space.metric].name} | sent
    is_bare = dense.keys() == {""} and UNNAMED_ALIAS not in schema.properties
    return {
        "params": {"vectors": dense[""] if is_bare else dense}
        | ({"sparse_vectors": sparse} if sparse else {}),
        "metadata": Fragment(dumps(schema.properties.get(METADATA))),
        **DEFAULT_CONFIG,
    }
