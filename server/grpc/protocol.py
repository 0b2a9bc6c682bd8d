"""Qdrant's services and messages, and how their names and shapes differ from its REST API's."""

import re
import sys
from functools import cache
from importlib.util import find_spec, module_from_spec, spec_from_file_location
from pathlib import Path
from typing import Any

from google.protobuf import descriptor_pool

Descriptor = Any  # of a message, a field, an enum or a service: protobuf has two classes for each
Message = Any  # its class is made from its descriptor

ITSELF = "(itself)"  # in REST, the field's value stands for the whole message
MERGED = "(merged)"  # in REST, the members of the field's value belong to the message around it

# For a name in REST, the fields that have it: `field`, `Message.field` or `Message.*`. Any other
# field has the same name in both.
REST_NAMES = {
    ITSELF: """PointId.* PointsIdsList.* StartFrom.*
        Vectors.vectors NamedVectors.* MultiDenseVector.* SparseIndices.*
        VectorInput.* VectorExample.* TargetVector.* ContextInput.* Query.nearest
        WithPayloadSelector.enable PayloadIncludeSelector.* PayloadExcludeSelector.*
        WithVectorsSelector.* VectorsSelector.* ReadConsistency.* WriteOrdering.*
        Condition.field Condition.filter HasIdCondition.* HasVectorCondition.*
        RepeatedStrings.* RepeatedIntegers.* constant variable condition
        MultExpression.* SumExpression.* MaxExpression.* MinExpression.*
        VectorsConfig.* params_map map MaxOptimizationThreads.* QuantizationConfigDiff.disabled
        BinaryQuantizationQueryEncoding.* StrictModeSparseConfig.* StrictModeMultivectorConfig.*""",
    MERGED: """points_selector DeletePoints.points ClearPayloadPoints.points ClearPayload.points
        Query.formula nearest_with_mmr""",
    "": "Vectors.vector VectorsConfigDiff.params",
    "any": "Match.keywords Match.integers",
    "clear_payload": "clear_payload_deprecated",
    "collection": "LookupLocation.collection_name",
    "consistency": "read_consistency",
    "delete": "delete_points delete_deprecated",
    "dense": "dense_config",
    "except": "except_keywords except_integers",
    "field": "DeleteFieldIndexCollection.field_name",
    "formula": "Formula.expression",
    "max_optimization_threads": "deprecated_max_optimization_threads",
    "points": "QueryResponse.result ScrollResponse.result",
    "range": "datetime_range",
    "result": "snapshot_description snapshot_descriptions",
    "searches": "query_points search_points recommend_points discover_points",
    "shard_key": "shard_key_selector",
    "snapshot": "snapshot_name",
    "sparse": "CreateVectorNameRequest.sparse_config",
    "sparse_vectors": "sparse_vectors_config",
    "turbo": "turboquant",
    "using": "SearchPoints.vector_name SearchPointGroups.vector_name",
    "value": "Match.keyword Match.integer Match.boolean",
    "vector": "vector_name PointVectors.vectors",
    "vectors": "vectors_config",
    "with_vector": "with_vectors",
}
_REST_NAME = {field: name for name, fields in REST_NAMES.items() for field in fields.split()}


def _load_messages() -> None:
    """Imports `qdrant_client.grpc` alone. The client around it would cost each worker 40 MB."""
    client = find_spec("qdrant_client")
    if client is None or client.origin is None:
        raise ModuleNotFoundError(name="qdrant_client")
    spec = spec_from_file_location("qdrant_grpc", Path(client.origin).parent / "grpc/__init__.py")
    assert spec
    assert spec.loader
    sys.modules[spec.name] = module = module_from_spec(spec)
    spec.loader.exec_module(module)


_load_messages()
POOL = descriptor_pool.Default()
SERVICES = [
    POOL.FindServiceByName(f"qdrant.{name}")
    for name in ("Points", "Collections", "Snapshots", "Qdrant")
]


def rest_name(field: Descriptor) -> str:
    message = field.containing_type.name
    keys = f"{message}.{field.name}", f"{message}.*", field.name
    return next((_REST_NAME[key] for key in keys if key in _REST_NAME), str(field.name))


@cache
def rest_words(enum: Descriptor) -> dict[int, str | None]:
    """By number: `InsertOnly` is "insert_only". A value that means "not given" is None."""

    def word(name: str) -> str | None:
        if "Unknown" in name or (enum.name, name) == ("Datatype", "Default"):
            return None
        if enum.name == "Distance":
            return name
        return re.sub("(?<=[a-z])(?=[A-Z])", "_", name.removeprefix("FieldType")).lower()

    return {value.number: word(value.name) for value in enum.values}


def map_values(field: Descriptor) -> Descriptor | None:
    """If the field is a map, the field of its entries that holds their values."""
    entry = field.message_type
    return entry.fields_by_name["value"] if entry and entry.GetOptions().map_entry else None
