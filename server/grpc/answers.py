"""The result of one of Qdrant's REST routes, as the message that its gRPC method answers with."""

import math
from collections.abc import Callable, Iterator
from datetime import datetime
from functools import cache, partial
from typing import Any

import msgspec
from google.protobuf.message_factory import GetMessageClass
from google.protobuf.wrappers_pb2 import BytesValue
from pybase64 import b64decode

from ...database.json_values import dumps, loads_stored
from ...database.runtime.deadlines import checkpoint
from .protocol import ITSELF, Descriptor, Message, map_values, rest_name, rest_words

Filler = Callable[[Message, Any], None]  # puts a JSON value into a message

PIECE_BYTES = 1 << 14  # of JSON, written in one call; an answer of one piece stays on the loop
INT64 = range(-(2**63), 2**63)


def answer(kind: Descriptor, result: bytes, seconds: float) -> bytes:
    """`result` is JSON whose vectors are in base64."""
    if not result.startswith(b"{") or "result" in _fields(kind):
        result = b'{"result":%b}' % result
    if len(result) <= PIECE_BYTES:
        return _serialised(kind, loads_stored(result) | {"time": seconds})
    return b"".join([*_pieces(kind, result), _serialised(kind, {"time": seconds})])


def _pieces(kind: Descriptor, result: bytes) -> Iterator[bytes]:
    """Joined messages read as one, so a long list need not be Python's values all at once."""
    for name, text in msgspec.json.decode(result, type=dict[str, msgspec.Raw]).items():
        if memoryview(text)[0] != ord("["):
            yield _serialised(kind, {name: loads_stored(bytes(text))})
            continue
        items = msgspec.json.decode(text, type=list[msgspec.Raw])
        step = 1 + len(items) * PIECE_BYTES // len(text)
        for start in range(0, len(items), step):
            checkpoint()
            piece = b"[%b]" % b",".join(items[start : start + step])
            yield _serialised(kind, {name: loads_stored(piece)})


def _serialised(kind: Descriptor, members: dict[str, Any]) -> bytes:
    _by_name(message := GetMessageClass(kind)(), members)
    return message.SerializeToString()


def _by_name(message: Message, members: Any) -> None:
    """What the message has no field for is left out."""
    fields = _fields(message.DESCRIPTOR)
    message.SetInParent()
    for name, value in ({ITSELF: members} if ITSELF in fields else members).items():
        if value is not None and name in fields:
            fields[name](message, value)


@cache
def _fields(kind: Descriptor) -> dict[str, Filler]:
    """By their names in REST."""
    return {rest_name(field): _field(field) for field in kind.fields}


def _field(field: Descriptor) -> Filler:
    name, values = field.name, map_values(field)
    if (kind := (values or field).message_type) is None:
        return partial(_scalars, name) if field.is_repeated else _scalar(field)
    fill = SPECIAL.get(kind.name, _by_name)

    def entries(message: Message, given: dict[str, Any]) -> None:
        for key, value in given.items():
            fill(getattr(message, name)[key], value)

    def items(message: Message, given: list[Any]) -> None:
        add = getattr(message, name).add
        for value in given:
            fill(add(), value)

    if field.is_repeated:
        return entries if values else items
    return lambda message, given: None if given is False else fill(getattr(message, name), given)


def _scalars(name: str, message: Message, given: list[Any]) -> None:
    getattr(message, name).extend([math.nan if each is None else each for each in given])


def _scalar(field: Descriptor) -> Filler:
    name = field.name
    if field.enum_type:
        numbers = {word: number for number, word in rest_words(field.enum_type).items()}
        return lambda message, word: setattr(message, name, numbers[word])
    if field.type == field.TYPE_UINT32:
        return lambda message, given: setattr(message, name, min(given, 2**32 - 1))
    return lambda message, given: setattr(message, name, given)


def _id(message: Message, id: int | str) -> None:
    setattr(message, "num" if type(id) is int else "uuid", id)


def _json(message: Message, value: Any) -> None:
    """As in Qdrant, an integer past 64 bits becomes a double."""
    if (kind := type(value)) is str:
        message.string_value = value
    elif kind is int and value in INT64:
        message.integer_value = value
    elif kind is bool:
        message.bool_value = value
    elif kind is list:
        (inner := message.list_value).SetInParent()
        for item in value:
            _json(inner.values.add(), item)
    elif kind is dict:
        (inner := message.struct_value).SetInParent()
        for key, item in value.items():
            _json(inner.fields[key], item)
    elif value is None:
        message.null_value = 0
    else:
        message.double_value = value if kind is float else float(dumps(value))


def _keyword(message: Message, value: Any) -> None:
    """A facet's value. An integer past 64 bits is given as its digits."""
    fits = isinstance(value, str) or (isinstance(value, int) and value in INT64)
    _json(message, value if fits else dumps(value).decode())


def _group_id(message: Message, id: Any) -> None:
    if type(id) is int and 0 <= id < 2**64:
        message.unsigned_value = id
    else:
        _keyword(message, id)


def _point(message: Message, point: dict[str, Any]) -> None:
    _id(message.id, point["id"])
    if "score" in point:  # JSON has null for one that is not finite
        message.score = math.nan if (score := point["score"]) is None else score
    if "payload" in point:
        payload = message.payload
        for key, value in point["payload"].items():
            _json(payload[key], value)
    if "vector" in point:
        if isinstance(vectors := point["vector"], dict):
            (named := message.vectors.vectors).SetInParent()
            for name, vector in vectors.items():
                _vector(named.vectors[name], vector)
        else:
            _vector(message.vectors.vector, vectors)
    if "order_value" in point:
        if type(order := point["order_value"]) is int and order in INT64:
            message.order_value.int = order
        else:
            message.order_value.float = float(dumps(order))


def _vector(message: Message, value: Any) -> None:
    """In both forms: programs from before 1.16 read only `data`, which later ones may not know."""
    if isinstance(value, str):
        forms = [(message.dense, value)]
    elif isinstance(value, dict):
        forms = [(message.sparse, value["values"])]
        message.sparse.indices.extend(value["indices"])
        message.indices.SetInParent()
        message.indices.data.extend(value["indices"])
    else:
        forms = [(message.multi_dense.vectors.add(), row) for row in value]
        message.vectors_count = len(value)
    for newer, text in forms:
        # Both have their numbers in field 1, where packed ones look just as bytes do.
        numbers = BytesValue(value=b64decode(text)).SerializeToString()
        newer.SetInParent()
        newer.MergeFromString(numbers)
        message.MergeFromString(numbers)


def _vectors_config(message: Message, vectors: dict[str, Any]) -> None:
    is_named = all(isinstance(params, dict) for params in vectors.values())
    _by_name(message.params_map if is_named else message.params, vectors)


def _reshaped(shape: Callable[[Any], Any]) -> Filler:
    return lambda message, given: _by_name(message, shape(given))


# The messages that differ from their JSON by more than names.
SPECIAL: dict[str, Filler] = {
    "Value": _json,
    "PointId": _id,
    "ScoredPoint": _point,
    "RetrievedPoint": _point,
    "GroupId": _group_id,
    "FacetValue": _keyword,
    "VectorsConfig": _vectors_config,
    "Timestamp": lambda message, text: message.FromDatetime(datetime.fromisoformat(text)),
    "MaxOptimizationThreads": lambda message, count: setattr(message, "value", count),
    "BatchResult": _reshaped(
        lambda hits: {"result": hits if type(hits) is list else hits["points"]}
    ),
    "OptimizerStatus": _reshaped(lambda status: {"ok": status == "ok"}),
    "PayloadIndexParams": _reshaped(lambda given: {f"{given['type']}_index_params": given}),
    "TextIndexParams": _reshaped(lambda given: {"tokenizer": "word"} | given),
    "KeywordPrefixParams": _reshaped(lambda _: {}),
    "TextScoringParams": _reshaped(lambda _: {"type": "bm25"}),
    "StopwordsSet": _reshaped(
        lambda given: {"languages": [given]} if type(given) is str else given
    ),
    "StemmingAlgorithm": _reshaped(lambda it: {"snowball" if "language" in it else "disabled": it}),
}
