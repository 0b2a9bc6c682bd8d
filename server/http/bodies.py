"""From the bytes of a request to its model, or to an error that names the fault's place."""

import json
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import islice
from typing import TypeVar, cast, get_args

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from ..errors import STATUS, ApiError, quoted
from ..json_values import BadJson, loads
from ..limits import MAX_BATCH, MAX_DIM, MAX_NESTING, MAX_VALUES
from .json_limits import has_more_values
from .models import OUTSIZE, Body

Model = TypeVar("Model", bound=Body)

PIECE_BYTES = 1 << 16  # parsed in one call, which holds the interpreter lock for about 0.2 ms
LONGEST_ITEM = 16 << 20  # the widest vector and the largest metadata, with every letter escaped
FEW_FAULTS = 100
OPENINGS_TRIED = 4  # the list's name may also be a field in a filter that comes before it

# For the faults that pydantic words in Python's terms and not JSON's.
REASONS = {
    "missing": "is required",
    "model_type": "must be an object",
    "list_type": "must be a valid array",
    "frozen_set_type": "must be a valid array",
    "string_pattern_mismatch": "may hold only letters, digits, '.', '_' and '-'",
}


@dataclass(frozen=True)
class LongList:
    """A body's field that may hold megabytes, and what the comma between two items looks like."""

    field: str
    opening: re.Pattern[bytes]
    comma: re.Pattern[bytes]


@cache
def _long_list(model: type[Body]) -> LongList | None:
    if (field := model.long_list) is None:
        return None
    comma = rb'[\]"]\s*(,)\s*[\["]'
    if item := _item_model(model.model_fields[field].annotation):
        comma = rb'\}\s*(,)\s*\{\s*"(?:%b)"' % "|".join(item.model_fields).encode()
    return LongList(field, re.compile(rb'"%b"\s*:\s*\[' % field.encode()), re.compile(comma))


def _item_model(annotation: object) -> type[Body] | None:
    """The model inside a type such as `list[Point] | None`. A list of vectors has none."""
    if isinstance(annotation, type) and issubclass(annotation, Body):
        return annotation
    return next(filter(None, map(_item_model, get_args(annotation))), None)


def parse(model: type[Model], body: bytes) -> Model:
    """An empty body counts as `{}`."""
    try:
        return _validated(model, body or b"{}")
    except BadJson as error:
        raise _unreadable(str(error)) from None
    except ValidationError as error:
        raise _explained(_first(error), 0) from None


def parse_long(model: type[Model], body: bytes, pause: Callable[[], None] = lambda: None) -> Model:
    """As `parse`, but a piece at a time: in little memory, and with a `pause` after each.

    A piece is a stretch of the list, made a body of its own; the last also has the body's other
    fields. Where to cut is a guess, and the parser is the judge: a stretch that starts at an item
    is valid only if it also ends at one.
    """
    long = _long_list(model)
    first = long and _first_item(long, body)
    if not long or not first:
        return parse(model, body)

    items: list[object] = []
    opening = b'{"%b":[' % long.field.encode()
    start, length = first, PIECE_BYTES
    while True:
        comma = _next_comma(long, body, start, start + length)
        text = opening + body[start : comma.start(1)] if comma else _without(body, first, start)
        try:
            piece = _validated(model, text + b"]}" if comma else text)
        except ValidationError as error:
            fault, piece = _first(error), None
            if not comma or fault["loc"][:1] == (long.field,):
                raise _explained(fault, len(items)) from None
        except BadJson:
            piece = None
            if not (comma and _is_unfinished(text)):
                stop = comma.start(1) if comma else len(body)
                return parse(model, _blanked(body[:stop], first, start))  # which fails, in place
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
        pause()


def _next_comma(long: LongList, body: bytes, start: int, after: int) -> re.Match[bytes] | None:
    """Where the piece from `start` may end. Brackets are slow to search, so a flood is refused."""
    near = after + MAX_VALUES
    if (comma := long.comma.search(body, after, near)) or near >= len(body):
        return comma
    _check_weight(body[start:near])
    return long.comma.search(body, after, after + LONGEST_ITEM)


def _validated(model: type[Model], text: bytes) -> Model:
    _check_weight(text)
    return model.model_validate(loads(text), context=OUTSIZE if len(text) > LONGEST_ITEM else None)


def _check_weight(text: bytes) -> None:
    if has_more_values(text, MAX_VALUES):
        raise ApiError(
            "limit_exceeded",
            f"one part of the body holds over {MAX_VALUES:,} values; "
            f"a vector has at most {MAX_DIM:,}, and a request {MAX_BATCH:,} points or ids",
        )


def _first_item(long: LongList, body: bytes) -> int | None:
    """Where the list's items start."""
    for opening in islice(long.opening.finditer(body), OPENINGS_TRIED):
        if _syntax_fault(body[: opening.end()] + b"]}") is None:
            return opening.end()
    return None


def _syntax_fault(text: bytes) -> str | None:
    _check_weight(text)
    try:
        loads(text)
    except BadJson as error:
        return str(error)
    return None


def _is_unfinished(text: bytes) -> bool:
    """Whether nothing is wrong with the JSON but that it ends too soon."""
    return (_syntax_fault(text) or "").startswith("EOF")


def _without(body: bytes, start: int, stop: int) -> bytes:
    """Copies what is left at most once: a copy of the largest body costs more than its parsing."""
    return body if start == stop else body[:start] + memoryview(body)[stop:]


def _blanked(body: bytes, start: int, stop: int) -> bytes:
    """With white space from `start` to `stop`, so that the rest keeps its lines and columns."""
    column = stop - max(start, body.rfind(b"\n", start, stop) + 1)
    return body[:start] + b"\n" * body.count(b"\n", start, stop) + b" " * column + body[stop:]


def _first(error: ValidationError) -> ErrorDetails:
    """The fault to report. A misspelt field is also a missing one; the spelling is the cause."""
    if error.error_count() <= FEW_FAULTS:
        faults = error.errors(include_url=False, include_input=False)
        return next((fault for fault in faults if fault["type"] == "extra_forbidden"), faults[0])
    # Every unknown field is a fault, and a dict for each would take longer than the parsing did.
    text = error.json(include_url=False, include_input=False)
    fault, _ = json.JSONDecoder().raw_decode(text, max(text.find('{"type":"extra_forbidden"'), 1))
    return cast(ErrorDetails, fault | {"loc": tuple(fault["loc"])})


def _explained(fault: ErrorDetails, items_before: int) -> ApiError:
    kind, location, text = fault["type"], list(fault["loc"]), fault["msg"]
    if items_before and len(location) > 1 and location[0] in ("points", "vectors"):
        location[1] = int(location[1]) + items_before

    if kind == "extra_forbidden":
        name = quoted(str(location.pop()))
        return ApiError("unknown_field", f"{_place(location)} has the unknown field {name}")
    place = _place(location)
    if kind == "too_long":
        return _too_long(place, fault["ctx"]["max_length"])
    reason = REASONS.get(kind) or re.sub(r"^\w+ should", "must", text)  # as in "Input should be"
    return ApiError(kind if kind in STATUS else "invalid_request", f"{place} {reason}")


def _unreadable(cause: str) -> ApiError:
    if cause.startswith("recursion limit"):
        return ApiError("limit_exceeded", f"the body is nested more than {MAX_NESTING} deep")
    if repeated := re.fullmatch(r'Detected duplicate key "(.*)" (at line .*)', cause, re.DOTALL):
        key, place = repeated.groups()
        return ApiError("invalid_request", f"an object has the key {quoted(key)} twice, {place}")
    return ApiError("invalid_json", f"the body is not valid JSON: {cause}")


def _too_long(place: str, limit: int) -> ApiError:
    return ApiError("limit_exceeded", f"{place} has more than {limit:,} items")


def _place(location: list[int | str]) -> str:
    steps = (f"[{step}]" if isinstance(step, int) else f".{step}" for step in location)
    return "".join(steps).removeprefix(".") or "the body"
