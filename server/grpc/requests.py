"""A message as the JSON that Qdrant's REST API takes for it, but with its vectors packed."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np
from google.protobuf.wrappers_pb2 import BytesValue

from ...database.errors import ApiError
from ...database.limits import MAX_BATCH, MAX_VALUES
from ...database.requests.faults import too_long
from .protocol import ITSELF, MERGED, Descriptor, Message, map_values, rest_name, rest_words

Reader = Callable[[Any], Any]
Members = dict[str, Any]

URL_OPTIONS = ("wait", "ordering", "timeout", "consistency")
# A message cannot tell an empty list or map from none. These are then left out, and others empty.
OPTIONAL = {"must", "should", "must_not", "interiors", "prefetch", "weights", "defaults", "options"}
OPTIONAL |= {"metadata", "languages", "custom", "shard_keys"}
# The choices of which Qdrant lets none be made.
MAY_BE_UNSET = {"WithVectorsSelector", "VectorsConfig", "VectorsConfigDiff"}
MANY = {"PointId", "DenseVector"}  # no other list of messages may be longer than a batch


def as_rest(message: Message) -> Any:
    return _reader(message.DESCRIPTOR)(message)


@cache
def _reader(kind: Descriptor) -> Reader:
    if kind.name in WHOLE:
        return WHOLE[kind.name]
    is_choice = any(len(choice.fields) == len(kind.fields) for choice in kind.oneofs)
    is_choice &= not any(choice.name.startswith("_") for choice in kind.oneofs)  # as `optional`
    always = [f for f in kind.fields if not f.has_presence and f.name not in OPTIONAL]
    reshaped = RESHAPED.get(kind.name)

    def read(message: Message) -> Any:
        fields = message.ListFields()
        if is_choice and not fields:
            if kind.name in MAY_BE_UNSET:
                return None
            raise _invalid(f"a {kind.name} has none of the fields that this server knows")
        if always:
            fields = (
                dict(fields) | {field: getattr(message, field.name) for field in always}
            ).items()
        members: Members = {}
        for field, value in fields:
            name, convert = _field(field)
            if name is ITSELF:
                return convert(value)
            if name is MERGED:
                members |= convert(value)
            else:
                members[name] = convert(value)
        return reshaped(members) if reshaped else members

    return read


@cache
def _field(field: Descriptor) -> tuple[str, Reader]:
    return rest_name(field), _values(field)


def _values(field: Descriptor) -> Reader:
    if values := map_values(field):
        item = _one(values)
        return lambda given: {key: item(given[key]) for key in sorted(given)}
    one = _one(field)
    if not field.is_repeated:
        return one
    if field.type == field.TYPE_FLOAT and field.name != "weights":
        return lambda given: np.asarray(given, "<f4").tobytes()
    if not field.message_type:
        return (lambda given: [*map(one, given)]) if one is _float else list
    name = rest_name(field)
    most = MAX_VALUES if field.message_type.name in MANY else MAX_BATCH

    def items(given: Any) -> list[Any]:
        if len(given) > most:
            raise too_long(name, most)
        return [*map(_without_url, map(one, given))] if name == "searches" else [*map(one, given)]

    return items


def _one(field: Descriptor) -> Reader:
    if field.message_type:
        return _reader(field.message_type)
    if field.enum_type:
        words = rest_words(field.enum_type)
        return lambda number: words.get(number, number)
    return _float if field.type == field.TYPE_FLOAT else lambda given: given


def _float(given: float) -> float:
    """The number that was meant: 0.1, and not 0.10000000149."""
    return float(str(np.float32(given)))


def _without_url(search: Members) -> Members:
    """In a batch, only the collection and the options of the whole count."""
    return {name: search[name] for name in search.keys() - {"collection_name", *URL_OPTIONS}}


def _invalid(message: str) -> ApiError:
    return ApiError("invalid_request", message)


def _json(value: Message) -> Any:
    if (kind := value.WhichOneof("kind")) == "struct_value":
        return _object(value.struct_value.fields)
    if kind == "list_value":
        return [*map(_json, value.list_value.values)]
    return None if kind is None or kind == "null_value" else getattr(value, kind)


def _object(fields: Mapping[str, Message]) -> Members:
    return {key: _json(fields[key]) for key in sorted(fields)}


def _time(timestamp: Message) -> str:
    try:
        return str(timestamp.ToJsonString())
    except ValueError:
        raise _invalid("a Timestamp lies outside the years 1 to 9999, or is malformed") from None


def _numbers(vector: Message) -> bytes:
    """Those in its field 1, where packed ones look just as bytes do."""
    return BytesValue.FromString(vector.SerializeToString()).value


def _vector(vector: Message) -> Any:
    """Clients before 1.16 put the numbers of any kind of vector in `data`."""
    if kind := vector.WhichOneof("vector"):
        return as_rest(getattr(vector, kind))
    data = _numbers(vector)
    if vector.HasField("indices"):
        return {"indices": [*vector.indices.data], "values": data}
    if not vector.HasField("vectors_count"):
        return data
    if not (count := vector.vectors_count) or not data or len(data) % (4 * count):
        raise _invalid(f"{len(data) // 4} numbers cannot be cut into {count} vectors")
    step = len(data) // count
    return [data[start : start + step] for start in range(0, len(data), step)]


def _point(point: Message) -> Members:
    """As the general reader would, which takes twice as long over a bulk upsert."""
    members: Members = {"payload": _object(point.payload)}
    if kind := point.id.WhichOneof("point_id_options"):
        members["id"] = getattr(point.id, kind)
    if (kind := point.vectors.WhichOneof("vectors_options")) == "vector":
        members["vector"] = {"": _vector(point.vectors.vector)}
    elif kind:
        members["vector"] = as_rest(point.vectors.vectors)
    return members


def _search(members: Members) -> Members:
    if (indices := members.pop("sparse_indices", None)) is not None:
        members["vector"] = {"indices": indices, "values": members["vector"]}
    return members


def _recommendation(members: Members) -> Members:
    for side in ("positive", "negative"):
        members[side] += members.pop(f"{side}_vectors")
    return members


def _text(members: Members) -> Members:
    query = members.pop("query")
    return {"query": query, "scoring": members or None}


def _index_params(members: Members) -> Members:
    [(name, params)] = members.items()
    return {"type": name.removesuffix("_index_params"), **params}


def _index(members: Members) -> Members:
    kind, params = members.pop("field_type", None), members.pop("field_index_params", None)
    if params and kind not in (None, params["type"]):
        raise _invalid(f"field_type is {kind}, but field_index_params are for {params['type']}")
    return members | {"field_schema": params or kind}


def _stemmer(members: Members) -> Members:
    return (
        {"type": "snowball", **members["snowball"]} if "snowball" in members else {"type": "none"}
    )


# The messages that differ by more than names: each one's own reader, or what reshapes its members.
WHOLE: dict[str, Reader] = {
    "Value": _json,
    "DenseVector": _numbers,
    "Vector": _vector,
    "PointStruct": _point,
    "Timestamp": _time,
    "Disabled": lambda _: "Disabled",
    "KeywordPrefixParams": lambda _: True,
}
RESHAPED: dict[str, Callable[[Members], Any]] = {
    "SearchPoints": _search,
    "SearchPointGroups": _search,
    "RecommendPoints": _recommendation,
    "RecommendPointGroups": _recommendation,
    "TextQuery": _text,
    "IdfParams": lambda members: {"corpus": None} | members,
    "ShardKeySelector": lambda members: members or None,
    "PayloadIndexParams": _index_params,
    "CreateFieldIndexCollection": _index,
    "StemmingAlgorithm": _stemmer,
}
