"""Words what the JSON parser or a model found wrong with a body, as one of the API's errors."""

import json
import re
from typing import TypeVar, cast

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from ..errors import STATUS, ApiError, quoted
from ..json_values import BadJson
from ..limits import MAX_NESTING
from .body import Body

Model = TypeVar("Model", bound=Body)

FEW_FAULTS = 100  # up to this many, making a dict of each takes no time to speak of

# For the faults that pydantic words in Python's terms and not JSON's.
REASONS = {
    "missing": "is required",
    "model_type": "must be an object",
    "list_type": "must be a valid array",
    "frozen_set_type": "must be a valid array",
    "string_pattern_mismatch": "may hold only letters, digits, '.', '_' and '-'",
}


def validated(model: type[Model], value: object) -> Model:
    """Raises ApiError, which names the place of the fault."""
    try:
        request: Model = model.__pydantic_validator__.validate_python(value)
    except ValidationError as error:
        raise invalid(main_fault(error)) from None
    return request


def main_fault(error: ValidationError) -> ErrorDetails:
    """The fault to report. A misspelt field is also a missing one; the spelling is the cause."""
    if error.error_count() <= FEW_FAULTS:
        faults = error.errors(include_url=False, include_input=False)
        return next((fault for fault in faults if fault["type"] == "extra_forbidden"), faults[0])
    # Every unknown field is a fault, and a dict for each would take longer than the parsing did.
    text = error.json(include_url=False, include_input=False)
    fault, _ = json.JSONDecoder().raw_decode(text, max(text.find('{"type":"extra_forbidden"'), 1))
    return cast(ErrorDetails, fault | {"loc": tuple(fault["loc"])})


def invalid(fault: ErrorDetails) -> ApiError:
    """For a value that the model refuses. The message starts with its place, as `points[3].id`."""
    kind, location, text = fault["type"], fault["loc"], fault["msg"]
    if kind == "extra_forbidden":
        name = quoted(str(location[-1]))
        return ApiError("unknown_field", f"{_place(location[:-1])} has the unknown field {name}")
    place = _place(location)
    if kind == "too_long":
        return too_long(place, fault["ctx"]["max_length"])
    reason = REASONS.get(kind) or re.sub(r"^\w+ should", "must", text)  # as in "Input should be"
    return ApiError(kind if kind in STATUS else "invalid_request", f"{place} {reason}", fault=kind)


def unreadable(error: BadJson) -> ApiError:
    """For a body that is not JSON, is nested too deeply or repeats a key."""
    cause = str(error)
    if cause.startswith("recursion limit"):
        return ApiError("limit_exceeded", f"the body is nested more than {MAX_NESTING} deep")
    if repeated := re.fullmatch(r'Detected duplicate key "(.*)" (at line .*)', cause, re.DOTALL):
        key, place = repeated.groups()
        return ApiError("invalid_request", f"an object has the key {quoted(key)} twice, {place}")
    return ApiError("invalid_json", f"the body is not valid JSON: {cause}")


def too_long(place: str, limit: int) -> ApiError:
    return ApiError("limit_exceeded", f"{place} has more than {limit:,} items")


def _place(location: tuple[int | str, ...]) -> str:
    steps = (f"[{step}]" if isinstance(step, int) else f".{step}" for step in location)
    return "".join(steps).removeprefix(".") or "the body"
