"""The result of one of Qdrant's REST routes, as the message that its gRPC method answers with."""

from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from functools import cache
from typing import Any

import msgspec
from google.protobuf.message_factory import GetMessageClass
from google.protobuf.wrappers_pb2 import BytesValue
from pybase64 import b64decode

from ...database.json_values import dumps, loads
from ...database.runtime.deadlines import checkpoint
from .protocol import ITSELF, POOL, Descriptor, map_values, rest_name, rest_words

Fields = dict[str, Any]  # for a message's constructor, which takes those of inner messages too
Writer = Callable[[Any], Any]

PIECE_BYTES = 1 << 14  # of JSON, written in one call; an answer of one piece stays on the loop
INT64 = range(-(2**63), 2**63)
DenseVector: Any = GetMessageClass(POOL.FindMessageTypeByName("qdrant.DenseVector"))
SparseVector: Any = GetMessageClass(POOL.FindMessageTypeByName("qdrant.SparseVector"))
VectorOutput: Any = GetMessageClass(POOL.FindMessageTypeByName("qdrant.VectorOutput"))


def answer(kind: Descriptor, result: bytes, seconds: float) -> bytes:
    """`result` is JSON whose vectors are in base64."""
    if not result.startswith(b"{") or "result" in _fields(kind):
        result = b'{"result":%b}' % result
    if len(result) <= PIECE_BYTES:
        return _serialised(kind, loads(result) | {"time": seconds})
    return b"".join([*_pieces(kind, result), _serialised(kind, {"time": seconds})])


def _pieces(kind: Descriptor, result: bytes) -> Iterator[bytes]:
    """Joined messages read as one, so a long list need not be Python's values all at once."""
    for name, text in msgspec.json.decode(result, type=dict[str, msgspec.Raw]).items():
        if memoryview(text)[0] != ord("["):
            yield _serialised(kind, {name: loads(bytes(text))})
            continue
        items = msgspec.json.decode(text, type=list[msgspec.Raw])
        step = 1 + len(items) * PIECE_BYTES // len(text)
        for start in range(0, len(items), step):
            checkpoint()
            yield _serialised(kind, {name: loads(b"[%b]" % b",".join(items[start : start + step]))})


def _serialised(kind: Descriptor, members: Fields) -> bytes:
    return GetMessageClass(kind)(**_by_name(kind, members)).SerializeToString()


def _by_name(kind: Descriptor, members: Any) -> Fields:
    """What the message has no field for is left out."""
    fields = _fields(kind)
    if ITSELF in fields:
        members = {ITSELF: members}
    return {
        fields[name][0]: fields[name][1](value)
        for name, value in members.items()
        if value is not None and name in fields
    }


@cache
def _fields(kind: Descriptor) -> dict[str, tuple[str, Writer]]:
    """By its name in REST, each field's own name and its writer."""
    return {rest_name(field): (field.name, _values(field)) for field in kind.fields}


def _values(field: Descriptor) -> Writer:
    if values := map_values(field):
        item = _one(values)
        return lambda given: {key: item(value) for key, value in given.items()}
    one = _one(field)
    return (lambda given: [*map(one, given)]) if field.is_repeated else one


def _one(field: Descriptor) -> Writer:
    if kind := field.message_type:
        if kind.name in WHOLE:
            return WHOLE[kind.name]
        reshaped = RESHAPED.get(kind.name, lambda given: given)
        return lambda given: None if given is False else _by_name(kind, reshaped(given))
    if field.enum_type:
        return {word: number for number, word in rest_words(field.enum_type).items()}.get
    if field.type == field.TYPE_UINT32:
        return lambda given: min(given, 2**32 - 1)
    return _score if field.type == field.TYPE_FLOAT else lambda given: given


def _score(given: float | None) -> float:
    return float("nan") if given is None else given  # JSON's null, for what is not finite


def _id(id: int | str) -> Fields:
    return {"num": id} if isinstance(id, int) else {"uuid": id}


def _json(value: Any) -> Fields:
    """As in Qdrant, an integer past 64 bits becomes a double."""
    kind = type(value)
    if kind is str:
        return {"string_value": value}
    if kind is int and value in INT64:
        return {"integer_value": value}
    if kind is bool:
        return {"bool_value": value}
    if kind is list:
        return {"list_value": {"values": [*map(_json, value)]}}
    if kind is dict:
        return {"struct_value": {"fields": {key: _json(item) for key, item in value.items()}}}
    if value is None:
        return {"null_value": 0}
    return {"double_value": value if kind is float else float(dumps(value))}


def _integer(value: Any) -> bool:
    return type(value) is int and value in INT64


def _keyword(value: Any) -> Fields:
    """A facet's value. One that is an integer past 64 bits is given as its digits."""
    if isinstance(value, str | bool) or _integer(value):
        return _json(value)
    return {"string_value": dumps(value).decode()}


def _group_id(id: Any) -> Fields:
    return {"unsigned_value": id} if type(id) is int and 0 <= id < 2**64 else _keyword(id)


def _point(point: Fields) -> Fields:
    """Its members have their fields' names, but for the vector."""
    point["id"] = _id(point["id"])
    if "score" in point:
        point["score"] = _score(point["score"])
    if payload := point.get("payload"):
        point["payload"] = {key: _json(value) for key, value in payload.items()}
    if isinstance(vector := point.pop("vector", None), dict):
        point["vectors"] = {"vectors": {"vectors": {k: _vector(v) for k, v in vector.items()}}}
    elif vector is not None:
        point["vectors"] = {"vector": _vector(vector)}
    if (order := point.get("order_value")) is not None:
        point["order_value"] = {"int": order} if _integer(order) else {"float": float(dumps(order))}
    return point


def _vector(value: Any) -> Any:
    """In both forms, as clients before 1.16 read only `data`, and later ones may not read it."""
    if isinstance(value, str):
        numbers = _first_field(b64decode(value))
        vector = VectorOutput(dense=DenseVector.FromString(numbers))
    elif isinstance(value, dict):
        numbers = _first_field(b64decode(value["values"]))
        sparse = SparseVector(indices=value["indices"])
        sparse.MergeFromString(numbers)
        vector = VectorOutput(sparse=sparse, indices={"data": value["indices"]})
    else:
        rows = [_first_field(b64decode(row)) for row in value]
        numbers, multi = b"".join(rows), {"vectors": [*map(DenseVector.FromString, rows)]}
        vector = VectorOutput(multi_dense=multi, vectors_count=len(rows))
    vector.MergeFromString(numbers)
    return vector


def _first_field(packed: bytes) -> bytes:
    """Each kind of vector has its numbers in field 1, where they look just as bytes do."""
    return BytesValue(value=packed).SerializeToString()


def _time(text: str) -> datetime:
    time = datetime.fromisoformat(text)
    return time if time.tzinfo else time.replace(tzinfo=UTC)


def _vectors_config(vectors: Fields) -> Fields:
    is_named = all(isinstance(params, dict) for params in vectors.values())
    field = POOL.FindFieldByName(f"qdrant.VectorsConfig.{'params_map' if is_named else 'params'}")
    return {field.name: _one(field)(vectors)}


# The messages that differ by more than names: each one's own writer, or what reshapes its members.
WHOLE: dict[str, Writer] = {
    "Value": _json,
    "PointId": _id,
    "ScoredPoint": _point,
    "RetrievedPoint": _point,
    "GroupId": _group_id,
    "FacetValue": _keyword,
    "Timestamp": _time,
    "VectorsConfig": _vectors_config,
    "OptimizerStatus": lambda status: {"ok": status == "ok"},
    "MaxOptimizationThreads": lambda count: {"value": count},
}
RESHAPED: dict[str, Writer] = {
    "BatchResult": lambda hits: {"result": hits["points"] if isinstance(hits, dict) else hits},
    "PayloadIndexParams": lambda params: {f"{params['type']}_index_params": params},
    "TextIndexParams": lambda params: {"tokenizer": "word"} | params,
    "KeywordPrefixParams": lambda _: {},
    "TextScoringParams": lambda _: {"type": "bm25"},
    "StopwordsSet": lambda words: {"languages": [words]} if isinstance(words, str) else words,
    "StemmingAlgorithm": lambda given: {"snowball" if "language" in given else "disabled": given},
}
