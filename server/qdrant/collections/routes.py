"""Making, describing, changing and dropping collections, and their vector names."""

from collections.abc import Awaitable
from datetime import UTC, datetime
from typing import Annotated, Any, Literal

from orjson import Fragment
from pydantic import (
    AfterValidator,
    AliasChoices,
    Field,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)
from pydantic_core import from_json

from ....database.collections.collection import Collection
from ....database.errors import ApiError, quoted
from ....database.json_values import dumps, stored_metadata
from ....database.limits import MAX_VECTOR_NAME_LENGTH
from ....database.requests.body import Body, refusal
from ....database.requests.collections import CreateRequest, VectorName
from ....database.requests.values import Metadata
from ....database.state.schema import Schema
from ....database.state.vectors.spaces import UNNAMED, Space
from ....database.writes.schema import Properties, Redefine, dropping_vector
from ....storage.properties import SETTINGS
from ...http.bodies import parse
from ...http.routing import RequestGate
from .. import payloads
from ..answers import completed
from ..routing import COLLECTION, new_router
from ..spaces import named_spaces, space_named
from ..values import Unsupported, validated_as
from ..wording import out_of_range
from . import settings, vectors
from .defaults import DEFAULTS
from .indexes import payload_schema
from .settings import QUANTIZATION_NAMES, changed, sent
from .vectors import NewVector, SparseParams, VectorChange, VectorParams

VECTOR = COLLECTION + "/vectors/{vector}"
# Among a collection's properties.
METADATA = "qdrant_metadata"
CREATED_AT = "qdrant_created_at"


def _maybe_named(value: object, named: ValidatorFunctionWrapHandler) -> object:
    if value is None:
        return {}
    is_named = isinstance(value, dict) and all(isinstance(v, dict) for v in value.values())
    return named(value) if is_named else VectorParams.model_validate(value)


def _property(metadata: bytes) -> object:
    try:
        return from_json(metadata)
    except ValueError:
        raise refusal("limit_exceeded", "holds an integer of over 4,300 digits") from None


DenseName = Annotated[str, Field(max_length=MAX_VECTOR_NAME_LENGTH)]


class Tuning(Body):
    sparse_vectors: dict[VectorName, SparseParams] | None = None
    metadata: Annotated[Any, validated_as(Metadata), AfterValidator(_property)] | None = None
    hnsw_config: settings.Hnsw | None = None
    optimizers_config: settings.Optimizers | None = Field(
        None, validation_alias=AliasChoices("optimizers_config", "optimizer_config")
    )
    quantization_config: settings.QuantizationChange = Field(
        None, validation_alias=QUANTIZATION_NAMES
    )
    strict_mode_config: settings.StrictMode | None = None

    def groups(self, **more: object) -> dict[str, Any]:
        """The settings that were sent, under the names that they are shown by."""
        shared = ("hnsw_config", "quantization_config", "strict_mode_config")
        groups = {name: getattr(self, name) for name in shared}
        return dict(sent(groups | {"optimizer_config": self.optimizers_config} | more))


class Create(Tuning):
    vectors: Annotated[
        VectorParams | dict[str, VectorParams],
        validated_as(dict[DenseName, VectorParams]),
        WrapValidator(_maybe_named),
    ] = Field({})
    init_from: Unsupported = None
    wal_config: settings.Wal | None = None
    sharding_method: Literal["auto"] | None = None
    shard_number: settings.Positive | None = None
    replication_factor: settings.Positive | None = None
    write_consistency_factor: settings.Positive | None = None
    on_disk_payload: bool | None = None
    payload: settings.Storage | None = None
    id_tracker: settings.IdTracker | None = None

    @property
    def properties(self) -> dict[str, Any]:
        """The collection's properties, except those of its vectors."""
        names = ("sharding_method", "shard_number", *settings.Params.model_fields)
        params = {name: getattr(self, name, None) for name in names}
        return {
            SETTINGS: changed({}, self.groups(params=params, wal_config=self.wal_config)),
            CREATED_AT: datetime.now(UTC).isoformat().replace("+00:00", "Z"),
            **({} if self.metadata is None else {METADATA: self.metadata}),
        }


class Update(Tuning):
    vectors: dict[DenseName, VectorChange] | None = None
    params: settings.Params | None = None

    def redefinition(self, collection: Collection) -> Redefine:
        """Raises ApiError if it names a vector that the collection lacks."""
        changes: dict[Space, VectorChange | SparseParams] = {}
        for named in (self.vectors or {}, self.sparse_vectors or {}):
            changes |= {space_named(collection, name): named[name] for name in named}
        return Redefine(lambda schema: self._applied(vectors.changing(schema, changes)))

    def _applied(self, properties: dict[str, Any]) -> Properties:
        if groups := self.groups(params=self.params):
            properties[SETTINGS] = changed(properties.get(SETTINGS, {}), groups)
        if self.metadata is not None:
            properties[METADATA] = payloads.merged(properties.get(METADATA), (), self.metadata)
            try:
                stored_metadata(properties[METADATA])
            except ApiError as error:
                raise ApiError(error.code, f"once changed, metadata {error.message}") from None
        return properties


routes = new_router()


async def _existing(finding: Awaitable[Collection]) -> Collection | None:
    try:
        return await finding
    except ApiError as error:
        if error.code != "collection_not_found":
            raise
        return None


@routes.get("/collections")
async def list_collections(gate: RequestGate) -> object:
    return {"collections": [{"name": info.name} for info in await gate.listing()]}


@routes.put(COLLECTION)
async def create_collection(gate: RequestGate, name: str, body: Create) -> object:
    """The name must be one that our own API allows."""
    parse(CreateRequest, dumps({"name": name, "dim": 1}))
    dim, metric, properties = vectors.new_vectors(body.vectors, body.sparse_vectors or {})
    try:
        await gate.create(name, dim, metric, {}, {**properties, **body.properties})
    except ApiError as error:
        if error.code == "collection_exists" and name in await gate.aliases():
            raise ApiError("invalid_request", error.message) from None  # Qdrant's 400, not 409
        raise
    return True


@routes.get(COLLECTION + "/exists")
async def collection_exists(gate: RequestGate, name: str) -> object:
    """Clients ask before each search, so it is answered as a read is. An alias exists too."""
    return {"exists": await _existing(gate.for_reading(name)) is not None}


@routes.get(COLLECTION)
async def get_collection(gate: RequestGate, name: str) -> object:
    collection = await gate.for_reading(name)
    info, properties = await collection.describe(), collection.schema.properties
    config = changed(DEFAULTS, properties.get(SETTINGS, {}))
    config["params"] = vectors.shown(collection.schema) | config["params"]
    config.get("strict_mode_config", {}).pop("max_resident_memory_percent", None)  # of old data
    vector_count = sum(sizes.points for sizes in info.vectors.values())
    return {
        "status": "green" if info.activity.state == "ready" else "yellow",
        "optimizer_status": "ok",
        "points_count": info.count,
        "vectors_count": vector_count,
        "indexed_vectors_count": vector_count,
        "segments_count": 1,
        "config": config | {"metadata": Fragment(dumps(properties.get(METADATA)))},
        "payload_schema": await payload_schema(collection, info.activity.state != "loading"),
        "update_queue": {"length": 0},
        **({"created_at": properties[CREATED_AT]} if CREATED_AT in properties else {}),
    }


@routes.patch(COLLECTION)
async def update_collection(gate: RequestGate, name: str, body: Update) -> object:
    """What is left out stays as it is. A null in `metadata` removes its key."""
    collection = await gate.for_writing(name)
    await collection.redefine(body.redefinition(collection))
    return True


@routes.delete(COLLECTION)
async def delete_collection(gate: RequestGate, name: str) -> object:
    """The result says whether there was one. As in Qdrant, an alias does not name it here."""
    collection = await _existing(gate.for_writing(name))
    if collection is None or collection.name != name:
        return False
    await collection.drop()
    return True


@routes.put(VECTOR)
async def create_vector_name(gate: RequestGate, name: str, vector: str, body: NewVector) -> object:
    """No point has it yet. Adding the same again changes nothing."""
    if len(vector) > MAX_VECTOR_NAME_LENGTH:
        message = f"{quoted(vector)} has over {MAX_VECTOR_NAME_LENGTH} characters"
        raise out_of_range("path parameters", message)
    change = Redefine(lambda schema: vectors.adding(schema, vector, body.description))
    return completed((await (await gate.for_writing(name)).redefine(change)).version)


@routes.delete(VECTOR)
async def delete_vector_name(gate: RequestGate, name: str, vector: str) -> object:
    """Deletes that vector of every point for good. There need not be one."""
    collection = await gate.for_writing(name)
    if (space := named_spaces(collection.schema).get(vector)) is None:
        return completed(collection.version)

    def without(schema: Schema) -> Properties:
        return vectors.forgetting(dropping_vector(schema, space), space)

    return completed((await collection.redefine(Redefine(without, space.name == UNNAMED))).version)
