"""Answers as JSON. Stored metadata is spliced in, and not parsed."""

from typing import Any

import numpy as np
import orjson
import pybase64
from orjson import Fragment

from ...database.query.ranking.hits import Effort
from ...database.requests.common import Encoding
from ...database.state.points import Points


class JsonForm:
    def whole(self, answer: dict[str, Any]) -> bytes:
        return orjson.dumps(answer, option=orjson.OPT_SERIALIZE_NUMPY)

    def json(self, text: bytes) -> Fragment:
        return Fragment(text)

    part = json

    def numbers(self, packed: bytes, encoding: Encoding) -> Fragment | str:
        if encoding == "base64":
            return pybase64.b64encode_as_string(packed)
        # With float64's digits, which any JSON parser reads as exactly the stored value.
        numbers = np.frombuffer(packed, "<f4").astype(np.float64)
        return Fragment(orjson.dumps(numbers, option=orjson.OPT_SERIALIZE_NUMPY))

    def plain_hits(self, points: Points, key: str, values: list[float], effort: Effort) -> bytes:
        if points.metadata is None:
            hits = [{"id": id, key: value} for id, value in zip(points.ids, values, strict=True)]
        else:
            whole = zip(points.ids, values, map(Fragment, points.metadata), strict=True)
            hits = [{"id": id, key: value, "metadata": text} for id, value, text in whole]
        return orjson.dumps({"hits": hits, "stats": effort})
