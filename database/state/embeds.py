"""A vector that a model makes from the text in a field."""

from collections.abc import Sequence
from typing import NamedTuple

from ..errors import ApiError, quoted
from ..filters.paths import follow, items, split_field
from ..json_values import members_of
from ..models.model import Model
from ..models.registry import Models
from .vectors.spaces import Space


class Embed(NamedTuple):
    """As a collection's properties hold it."""

    field: str
    model: str
    identity: str  # the model's, when the vector was declared
    given_part: int  # a point has this part in storage if a request gave its vector
    filling: bool = False  # points that were written before it was declared may still lack it
    truncated: int = 0  # of those, how many had a text past the model's limit

    async def loaded(self, models: Models, space: Space) -> Model:
        """Raises ApiError if its name has come to stand for another model."""
        return self.checked(await models.named(self.model, "embed"), space)

    def checked(self, model: Model, space: Space) -> Model:
        if model.identity != self.identity:
            raise self.mismatch(space, f"{quoted(model.name)} is {model.identity} here")
        return model

    def mismatch(self, space: Space, difference: str) -> ApiError:
        made = f"{space.label} is embedded by {quoted(self.model)} ({self.identity})"
        return ApiError("model_mismatch", f"{made}, but {difference}; two models cannot be mixed")


def texts_in(metadata: Sequence[bytes], field: str) -> list[str | None]:
    """Each point's strings in that field, a line each; None for a point that has none there."""
    path = split_field(field)
    objects = members_of(b"[%b]" % b",".join(metadata), frozenset(path[:1]))
    strings: list[list[str]] = [[] for _ in metadata]
    reached = follow([*enumerate(objects)], path)
    for place, value in (*reached, *items(reached)):
        if type(value) is str:
            strings[place].append(value)
    return ["\n".join(each) if each else None for each in strings]
