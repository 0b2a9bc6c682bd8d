"""What the model of every request's body builds on, whichever API it belongs to."""

from typing import ClassVar, Self

from pydantic import BaseModel, ConfigDict
from pydantic_core import PydanticCustomError

from ..errors import Code

OUTSIZE = object()  # the validation context of a text that is longer than any point needs


def refusal(code: Code, reason: str) -> PydanticCustomError:
    """A validation error whose message is the field's place in the body, and then `reason`."""
    return PydanticCustomError(code, "{reason}", {"reason": reason})


class Body(BaseModel):
    """A body, or an object inside one. An unknown field or a value of the wrong type is refused."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)

    # The field, if any, that is a list of points or of vectors and so may hold megabytes.
    # `bodies.parse_long` parses that list a piece at a time.
    long_list: ClassVar[str | None] = None

    def require_one_of(self, first: str, second: str) -> Self:
        """For a validator: refuses the body unless exactly one of the two fields is given."""
        if (getattr(self, first) is None) == (getattr(self, second) is None):
            raise refusal("invalid_request", f"must have exactly one of '{first}' and '{second}'")
        return self
