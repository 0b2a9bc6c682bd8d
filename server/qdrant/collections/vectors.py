"""A collection's vectors, from Qdrant's description of them to our properties and back."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from ....database.errors import ApiError, quoted
from ....database.limits import MAX_DIM
from ....database.requests.body import Body
from ....database.requests.collections import stated
from ....database.state.schema import Schema, with_vector
from ....database.state.vectors.datatypes import vector_settings
from ....database.state.vectors.spaces import MultiSpace, Space, SparseSpace
from ....database.writes.schema import Properties
from ....index.vectors.checks import DTYPES
from ....storage.properties import DTYPE, NAMELESS, UNNAMED_ALIAS, VECTOR_SETTINGS, VECTORS
from ....storage.records import VECTOR_PART
from ..spaces import DISTANCES, METRICS, named_spaces
from .settings import (
    QUANTIZATION_NAMES,
    Datatype,
    Hnsw,
    Quantization,
    QuantizationChange,
    Settings,
    SparseIndex,
    StorageMemory,
    changed,
    sent,
)

IN_SCHEMA = ("size", "distance", "multivector_config")  # so not among a vector's settings


class MultiVectorConfig(Body):
    comparator: Literal["max_sim"]


class DenseConfig(Body):
    size: int = Field(ge=1, le=MAX_DIM)
    distance: Literal["Cosine", "Dot", "Euclid", "Manhattan"]
    datatype: Datatype | None = None  # the `turbo` ones are kept as float32
    multivector_config: MultiVectorConfig | None = None

    @property
    def about(self) -> dict[str, Any]:
        kind = "multi" if self.multivector_config else "dense"
        return {"kind": kind, "dim": self.size, "metric": METRICS[self.distance], **self.dtype}

    @property
    def dtype(self) -> dict[str, str]:
        return stated(self.datatype) if self.datatype in DTYPES else {}

    @property
    def settings(self) -> dict[str, Any]:
        """All that `about` leaves out."""
        return {name: value for name, value in sent(self).items() if name not in IN_SCHEMA}


class VectorParams(DenseConfig):
    hnsw_config: Hnsw | None = None
    quantization_config: Quantization | None = Field(None, validation_alias=QUANTIZATION_NAMES)
    on_disk: bool | None = None
    memory: StorageMemory | None = None


class VectorChange(Settings):
    hnsw_config: Hnsw | None = None
    quantization_config: QuantizationChange = Field(None, validation_alias=QUANTIZATION_NAMES)
    on_disk: bool | None = None
    memory: StorageMemory | None = None


class SparseParams(Body):
    """A sparse vector of a new collection, or changes to one."""

    modifier: Literal["none", "idf"] | None = None
    index: SparseIndex | None = None

    @property
    def about(self) -> dict[str, Any]:
        return {"kind": "sparse", "idf": self.modifier == "idf"}

    @property
    def settings(self) -> dict[str, Any]:
        return dict(sent(self))


class SparseConfig(Body):
    """A sparse vector that is added later."""

    modifier: Literal["none", "idf"] | None = None
    datatype: Datatype | None = None


class NewVector(Body):
    dense: DenseConfig | None = None
    sparse: SparseConfig | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        return self.require_one_of("dense", "sparse")

    @property
    def description(self) -> DenseConfig | SparseParams:
        if self.dense:
            return self.dense
        assert self.sparse
        index = SparseIndex(datatype=self.sparse.datatype) if self.sparse.datatype else None
        return SparseParams(modifier=self.sparse.modifier, index=index)


class Vectors(NamedTuple):
    dim: int
    metric: str
    properties: Properties


def new_vectors(
    vectors: VectorParams | Mapping[str, VectorParams], sparse: Mapping[str, SparseParams]
) -> Vectors:
    """A collection's only vector, if it is dense, is our unnamed one whatever its name."""
    dense = {"": vectors} if isinstance(vectors, VectorParams) else dict(vectors)
    for name in dense.keys() & sparse.keys():
        raise ApiError("invalid_request", f"{quoted(name)} names a dense and a sparse vector")
    main = next(iter(dense)) if len(dense) == 1 and not sparse else ""
    dim, metric = 0, "cosine"
    properties: Properties = {VECTORS: {}}
    if main in dense and not dense[main].multivector_config:
        params = dense.pop(main)
        dim, metric = params.size, METRICS[params.distance]
        alias = {} if vectors is params else {UNNAMED_ALIAS: main}
        properties = _with_settings(alias | params.dtype, VECTOR_PART, params.settings)
    if "" in dense:  # our unnamed vector is always dense, so a multi one needs a name
        own = "unnamed"
        while own in dense or own in sparse:
            own += "_"
        dense[own], properties = dense.pop(""), {**properties, NAMELESS: own}
    for name in (*dense, *sparse):
        properties = _with_vector(properties, name, dense.get(name) or sparse[name])
    return Vectors(dim, metric, properties)


def adding(schema: Schema, name: str, vector: DenseConfig | SparseParams) -> Properties:
    """The properties with one more name. It may be there already, with the same description."""
    known = named_spaces(schema).get(name)
    if known is None and name not in schema.spaces:
        return _with_vector(schema.properties, name, vector)
    if known is None or not _is_as_described(known, vector):
        message = f"a vector named {quoted(name)} already exists, with a different configuration"
        raise ApiError("invalid_request", message)
    return schema.properties


def changing(
    schema: Schema, changes: Mapping[Space, VectorChange | SparseParams]
) -> dict[str, Any]:
    """The properties with those vectors' settings changed."""
    properties = dict(schema.properties)
    for space, change in changes.items():
        if space not in schema.spaces.values():
            raise ApiError("unknown_vector", f"{space.label} has just been dropped")
        if isinstance(change, SparseParams) != isinstance(space, SparseSpace):
            message = f"{space.label} is {space.kind}, and does not take these settings"
            raise ApiError("invalid_request", message)
        settings = changed(vector_settings(schema.properties, space), sent(change))
        if sent(change).get("hnsw_config") == {}:  # which Qdrant takes for "the collection's"
            del settings["hnsw_config"]
        properties = _with_settings(properties, space.part, settings)
        if isinstance(change, SparseParams) and change.modifier:
            about = properties[VECTORS][space.name] | change.about
            properties[VECTORS] = properties[VECTORS] | {space.name: about}
    return properties


def forgetting(properties: Properties, space: Space) -> Properties:
    """The properties without the settings of a vector that is dropped."""
    return _with_settings(properties, space.part, {})


def shown(schema: Schema) -> dict[str, object]:
    """The `vectors` of a collection's parameters, and its `sparse_vectors` if it has any."""
    dense: dict[str, object] = {}
    sparse: dict[str, object] = {}
    for name, space in named_spaces(schema).items():
        settings = dict(vector_settings(schema.properties, space))
        if isinstance(space, SparseSpace):
            sparse[name] = settings | ({"modifier": "idf"} if space.idf else {})
            continue
        if space.dtype != "float32":
            settings["datatype"] = space.dtype
        if isinstance(space, MultiSpace):
            settings["multivector_config"] = {"comparator": "max_sim"}
        dense[name] = {"size": space.dim, "distance": DISTANCES[space.metric].name} | settings
    is_bare = dense.keys() == {""} and UNNAMED_ALIAS not in schema.properties
    more = {"sparse_vectors": sparse} if sparse else {}
    return {"vectors": dense[""] if is_bare else dense, **more}


def _is_as_described(known: Space, vector: DenseConfig | SparseParams) -> bool:
    """An earlier release kept every `datatype` as float32, so that dtype suits any."""
    about = {DTYPE: "float32"} | vector.about
    if getattr(known, DTYPE, "float32") == "float32":
        del about[DTYPE]
    return all(getattr(known, key, None) == value for key, value in about.items())


def _with_vector(
    properties: Properties, name: str, vector: DenseConfig | SparseParams
) -> Properties:
    properties = with_vector(properties, name, vector.about)
    return _with_settings(properties, properties[VECTORS][name]["part"], vector.settings)


def _with_settings(properties: Properties, part: int, settings: Properties) -> dict[str, Any]:
    each = {**properties.get(VECTOR_SETTINGS, {}), str(part): settings}
    return {**properties, VECTOR_SETTINGS: {key: kept for key, kept in each.items() if kept}}
