"""Qdrant's settings. They are checked, kept and shown, and only strict mode has an effect."""

from collections.abc import Mapping
from enum import Enum, auto
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, AliasChoices, ConfigDict, Field, WrapValidator, model_validator

from ....database.limits import MAX_VECTOR_NAMES
from ....database.requests.body import Body
from ....database.requests.collections import VectorName
from ..values import Unsupported, invalid, only_field


class Off(Enum):
    """What a word such as "Disabled" becomes. It puts a setting back to its default."""

    OFF = auto()


def _not_pinned(memory: str) -> str:
    if memory == "pinned":
        raise invalid("must be 'cold' or 'cached'; only an index can be 'pinned'")
    return memory


def _off_by(word: str) -> WrapValidator:
    return WrapValidator(lambda value, other: Off.OFF if value == word else other(value))


def _or_in_kb(name: str) -> Any:
    return Field(None, validation_alias=AliasChoices(name, f"{name}_kb"))


QUANTIZATION_NAMES = AliasChoices("quantization_config", "quantization")

Count = Annotated[int, Field(ge=0, lt=2**64)]
Positive = Annotated[int, Field(ge=1, lt=2**64)]
Memory = Literal["cold", "cached", "pinned"]
StorageMemory = Annotated[Memory, AfterValidator(_not_pinned)]
Datatype = Literal["float32", "float16", "uint8", "turbo4", "turbo8", "turbo16"]


class Settings(Body):
    """As Qdrant does, it passes over a setting that it does not know: none changes an answer."""

    model_config = ConfigDict(extra="ignore", defer_build=True)


class Hnsw(Settings):
    m: Count | None = None
    ef_construct: Annotated[int, Field(ge=4, lt=2**64)] | None = None
    full_scan_threshold: Count | None = _or_in_kb("full_scan_threshold")
    max_indexing_threads: Count | None = None
    on_disk: bool | None = None
    memory: Memory | None = None
    payload_m: Count | None = None
    inline_storage: bool | None = None


class Optimizers(Settings):
    deleted_threshold: float | None = Field(None, ge=0, le=1)
    vacuum_min_vector_number: Count | None = None
    default_segment_number: Count | None = None
    max_segment_size: Positive | None = _or_in_kb("max_segment_size")
    memmap_threshold: Count | None = _or_in_kb("memmap_threshold")
    indexing_threshold: Count | None = _or_in_kb("indexing_threshold")
    flush_interval_sec: Count | None = None
    max_optimization_threads: Annotated[Count | None, _off_by("auto")] = None
    prevent_unoptimized: bool | None = None


class Wal(Settings):
    wal_capacity_mb: Positive | None = None
    wal_segments_ahead: Count | None = None
    wal_retain_closed: Positive | None = None


class Quantized(Settings):
    always_ram: bool | None = None
    memory: Memory | None = None


class Scalar(Quantized):
    type: Literal["int8"]
    quantile: float | None = Field(None, ge=0.5, le=1)


class Product(Quantized):
    compression: Literal["x4", "x8", "x16", "x32", "x64"]


class Binary(Quantized):
    encoding: Literal["one_bit", "two_bits", "one_and_half_bits"] | None = None
    query_encoding: Literal["default", "binary", "scalar4bits", "scalar8bits"] | None = None


class Turbo(Quantized):
    bits: Literal["bits1", "bits1_5", "bits2", "bits4", "bits8"] | None = None


class Quantization(Settings):
    scalar: Scalar | None = None
    product: Product | None = None
    binary: Binary | None = None
    turbo: Turbo | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        return only_field(self)


class Storage(Settings):
    """Where payloads are held."""

    memory: StorageMemory | None = None


class IdTracker(Settings):
    memory: Memory | None = None


class SparseIndex(Settings):
    full_scan_threshold: Count | None = None
    on_disk: bool | None = None
    memory: Memory | None = None
    datatype: Datatype | None = None


class VectorLimits(Settings):
    """Strict mode's limits on a multi or a sparse vector."""

    max_vectors: Positive | None = None
    max_length: Positive | None = None


class StrictMode(Settings):
    """A limit that would not be enforced is refused."""

    model_config = ConfigDict(extra="forbid")

    enabled: bool | None = None
    max_query_limit: Positive | None = None
    max_timeout: Positive | None = None
    unindexed_filtering_retrieve: bool | None = None
    unindexed_filtering_update: bool | None = None
    search_max_hnsw_ef: Count | None = None
    search_allow_exact: bool | None = None
    search_max_oversampling: float | None = None
    upsert_max_batchsize: Count | None = None
    search_max_batchsize: Count | None = None
    max_collection_vector_size_bytes: Count | None = None
    read_rate_limit: Positive | None = None
    write_rate_limit: Positive | None = None
    max_collection_payload_size_bytes: Count | None = None
    max_points_count: Positive | None = None
    filter_max_conditions: Count | None = None
    condition_max_size: Count | None = None
    multivector_config: dict[VectorName, VectorLimits] | None = Field(
        None, max_length=MAX_VECTOR_NAMES
    )
    sparse_config: dict[VectorName, VectorLimits] | None = Field(None, max_length=MAX_VECTOR_NAMES)
    max_payload_index_count: Count | None = None
    max_resident_memory_percent: Unsupported = None
    max_disk_usage_percent: Unsupported = None


class Params(Settings):
    replication_factor: Positive | None = None
    write_consistency_factor: Positive | None = None
    read_fan_out_factor: Count | None = None
    read_fan_out_delay_ms: Count | None = None
    on_disk_payload: bool | None = None
    payload: Storage | None = None
    id_tracker: IdTracker | None = None


QuantizationChange = Annotated[Quantization | None, _off_by("Disabled")]


def sent(settings: object) -> Any:
    """As JSON, without the settings that were left out or null."""
    if isinstance(settings, Body):
        settings = vars(settings)
    if not isinstance(settings, dict):
        return settings
    return {name: sent(value) for name, value in settings.items() if value is not None}


def changed(old: Mapping[str, Any], change: Mapping[str, Any]) -> dict[str, Any]:
    """With a change made, field by field. A quantisation is replaced whole."""
    new = dict(old)
    for name, value in change.items():
        if value is Off.OFF:
            new.pop(name, None)
        elif isinstance(value, dict) and name != "quantization_config":
            new[name] = changed(old.get(name) or {}, value)
        else:
            new[name] = value
    return new
