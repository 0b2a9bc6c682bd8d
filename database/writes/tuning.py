"""The writes that store a tuning, and that take it away."""

from ...index.tuning import Tuning
from ..errors import ApiError
from ..state.schema import Schema
from ..state.tunings import tunings_of, with_tunings
from ..state.vectors.spaces import DenseSpace
from .schema import Properties, Redefine


def setting_tuning(
    space: DenseSpace, tuning: Tuning, sample: bytes | None = None, only_for: Tuning | None = None
) -> Redefine:
    """With `only_for`, it does nothing unless that is still the vector's tuning."""

    def change(schema: Schema) -> Properties:
        tunings = tunings_of(schema)
        if getattr(schema.spaces.get(space.name), "part", None) != space.part:
            raise ApiError("unknown_vector", f"{space.label} has just been dropped")
        if only_for and tunings.get(space.name) != only_for:
            return schema.properties
        return with_tunings(schema, tunings | {space.name: tuning})

    return Redefine(change, samples={space.part: sample} if sample else {})


def dropping_tunings() -> Redefine:
    return Redefine(lambda schema: with_tunings(schema, {}))
