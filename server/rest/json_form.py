"""Answers as JSON. Stored metadata is spliced in, and not parsed."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import orjson
import pybase64
from msgspec import Raw, defstruct
from msgspec.json import encode
from orjson import Fragment

from ...database.query.ranking.hits import Effort
from ...database.requests.common import Encoding
from ...database.state.points import Points

HITS = {
    key: defstruct("Hit", ["id", key, ("metadata", Any, None)], omit_defaults=True, gc=False)
    for key in ("distance", "score")
}


class JsonForm:
    def whole(self, answer: dict[str, Any]) -> bytes:
        return orjson.dumps(answer, option=orjson.OPT_SERIALIZE_NUMPY)

    def json(self, text: bytes) -> Fragment:
        return Fragment(text)

    part = json

    def each_json(self, texts: list[bytes]) -> Iterable[Fragment]:
        return map(Fragment, texts)

    def numbers(self, packed: bytes, encoding: Encoding) -> Fragment | str:
        if encoding == "base64":
            return pybase64.b64encode_as_string(packed)
        # With float64's digits, which any JSON parser reads as exactly the stored value.
        numbers = np.frombuffer(packed, "<f4").astype(np.float64)
        return Fragment(orjson.dumps(numbers, option=orjson.OPT_SERIALIZE_NUMPY))

    def plain_hits(self, points: Points, key: str, values: list[float], effort: Effort) -> bytes:
        """msgspec makes and writes a struct in half the time that a dict takes."""
        texts = () if points.metadata is None else (map(Raw, points.metadata),)
        return encode({"hits": [*map(HITS[key], points.ids, values, *texts)], "stats": effort})
