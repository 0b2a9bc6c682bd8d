"""Changing points' metadata. An edit is stored as an upsert of the same vectors."""

from collections.abc import Callable
from typing import Any

from pydantic_core import PydanticCustomError

from ...storage.records import Batch
from ..api.values import stored_metadata
from ..errors import ApiError, quoted
from ..json_values import loads
from ..limits import MAX_EDIT_BYTES
from ..query.results import Points
from ..runtime.deadlines import checkpoint

Change = Callable[[dict[str, Any]], dict[str, Any]]  # may alter and return its argument


def edited(points: Points, change: Change) -> Batch:
    assert points.metadata is not None
    assert points.vectors is not None
    metadata, size = [], 0
    for id, old in zip(points.ids, points.metadata, strict=True):
        checkpoint()
        try:
            metadata.append(stored_metadata(change(loads(old))))
        except PydanticCustomError as error:
            message = f"once edited, the metadata of {quoted(id)} {error.message()}"
            raise ApiError("limit_exceeded", message) from None
        size += len(metadata[-1])
        if size > MAX_EDIT_BYTES:
            message = "the edit would write over 1 GiB of metadata; edit fewer points at a time"
            raise ApiError("limit_exceeded", message)
    return Batch(points.ids, points.vectors, metadata)
