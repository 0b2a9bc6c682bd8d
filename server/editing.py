"""Changing points' metadata. An edit is stored as an upsert of the same vectors."""

from collections.abc import Callable, Sequence
from typing import Any

from pydantic_core import PydanticCustomError, from_json

from ..storage.records import Batch
from .errors import ApiError, quoted
from .limits import MAX_EDIT_BYTES
from .models.values import stored_metadata
from .state import State

Change = Callable[[dict[str, Any]], dict[str, Any]]  # may alter and return its argument


def edited(state: State, rows: Sequence[int], change: Change) -> Batch:
    ids = [state.ledger.ids[row] for row in rows]
    metadata, size = [], 0
    for id, row in zip(ids, rows, strict=True):
        try:
            metadata.append(stored_metadata(change(from_json(state.ledger.metadata[row]))))
        except PydanticCustomError as error:
            message = f"once edited, the metadata of {quoted(id)} {error.message()}"
            raise ApiError("limit_exceeded", message) from None
        size += len(metadata[-1])
        if size > MAX_EDIT_BYTES:
            message = "the edit would write over 1 GiB of metadata; edit fewer points at a time"
            raise ApiError("limit_exceeded", message)
    return Batch(ids, state.view.vectors.take(rows, axis=0), metadata)
