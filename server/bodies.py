"""From the bytes of a request to its model, or to an error that names the fault's place."""

import re
import time
from dataclasses import dataclass
from typing import TypeVar

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from .errors import STATUS, ApiError, quoted
from .limits import MAX_BATCH, MAX_NESTING
from .models.requests import BatchQueryRequest, Body, EvaluateRequest, InsertRequest

Model = TypeVar("Model", bound=Body)

PIECE_BYTES = 1 << 16  # parsed in one call, which holds the interpreter lock for about 0.2 ms


@dataclass(frozen=True)
class LongList:
    """A body's field that may hold megabytes, and what the comma between two items looks like."""

    field: str
    opening: re.Pattern[bytes]
    comma: re.Pattern[bytes]

    @classmethod
    def of(cls, field: str, comma: bytes) -> "LongList":
        opening = rb'\s*\{\s*"%s"\s*:\s*\[' % field.encode()
        return cls(field, re.compile(opening), re.compile(comma))


_VECTORS = LongList.of("vectors", rb'[\]"]\s*(,)\s*[\["]')
LONG_LISTS: dict[type[Body], LongList] = {
    InsertRequest: LongList.of("points", rb'\}\s*(,)\s*\{\s*"(?:id|vector|metadata)"'),
    BatchQueryRequest: _VECTORS,
    EvaluateRequest: _VECTORS,
}


def parse(model: type[Model], body: bytes) -> Model:
    """An empty body counts as `{}`."""
    try:
        return model.model_validate_json(body or b"{}")
    except ValidationError as error:
        raise _explained(_first(error), 0) from None


def parse_long(model: type[Model], body: bytes) -> Model:
    """As `parse`, but a piece at a time, so that queries are answered in between.

    A piece is the body's opening, a stretch of its list and `]}`. Where to cut is a guess, and the
    parser is the judge: a stretch that starts at an item is valid only if it also ends at one.
    """
    long = LONG_LISTS.get(model)
    opening = long and long.opening.match(body)
    if not long or not opening:
        return parse(model, body)

    items: list[object] = []
    start, length = opening.end(), PIECE_BYTES
    while True:
        comma = long.comma.search(body, start + length)
        stretch = body[start : comma.start(1)] + b"]}" if comma else body[start:]
        try:
            piece = model.model_validate_json(opening[0] + stretch)
        except ValidationError as error:
            fault = _first(error)
            if fault["type"] != "json_invalid" and (not comma or fault["loc"][:1] == (long.field,)):
                raise _explained(fault, len(items)) from None
            if not comma:
                return parse(model, body)  # for the true line and column
            piece = None
        if comma and (piece is None or piece.model_fields_set != {long.field}):
            length = 2 * (comma.end() - start)  # that comma was inside an item, or past the list
            continue

        items += getattr(piece, long.field) or ()
        if len(items) > MAX_BATCH:
            raise _too_long(long.field, MAX_BATCH)
        if not comma:
            assert piece is not None
            return piece.model_copy(update={long.field: items})
        start, length = comma.end(1), PIECE_BYTES
        # Decoding base64 lets go of the interpreter lock for moments too short for the event loop
        # to take it, and each restarts the loop's wait for its turn. This is long enough.
        time.sleep(0)


def _first(error: ValidationError) -> ErrorDetails:
    """The fault to report. A misspelt field is also a missing one; the spelling is the cause."""
    faults = error.errors(include_url=False, include_input=False)
    return next((fault for fault in faults if fault["type"] == "extra_forbidden"), faults[0])


def _explained(fault: ErrorDetails, items_before: int) -> ApiError:
    kind, location, text = fault["type"], list(fault["loc"]), fault["msg"]
    if items_before and len(location) > 1 and location[0] in ("points", "vectors"):
        location[1] = int(location[1]) + items_before

    if kind == "json_invalid":
        cause = fault["ctx"]["error"]
        if "recursion limit" in cause:
            return ApiError("limit_exceeded", f"the body is nested more than {MAX_NESTING} deep")
        return ApiError("invalid_json", f"the body is not valid JSON: {cause}")
    if kind == "extra_forbidden":
        name = quoted(str(location.pop()))
        return ApiError("unknown_field", f"{_place(location)} has the unknown field {name}")
    place = _place(location)
    if kind == "too_long":
        return _too_long(place, fault["ctx"]["max_length"])
    if kind == "missing":
        text = "is required"
    elif kind == "string_pattern_mismatch":
        text = "may hold only letters, digits, '.', '_' and '-'"
    reason = re.sub(r"^\w+ should", "must", text)  # pydantic's are "Input should be ..."
    return ApiError(kind if kind in STATUS else "invalid_request", f"{place} {reason}")


def _too_long(place: str, limit: int) -> ApiError:
    return ApiError("limit_exceeded", f"{place} has more than {limit:,} items")


def _place(location: list[int | str]) -> str:
    steps = (f"[{step}]" if isinstance(step, int) else f".{step}" for step in location)
    return "".join(steps).removeprefix(".") or "the body"
