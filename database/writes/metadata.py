"""Edits of metadata."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from ...storage.records import METADATA_PART, CollectionRecord
from ..errors import ApiError, quoted
from ..json_values import loads, stored_metadata
from ..limits import MAX_EDIT_BYTES
from ..runtime.deadlines import checkpoint
from ..state.points import Include, Points
from .base import Decision, Target, Targeted, Write, batch_of_parts, named_by, require_all

Change = Callable[[dict[str, Any]], dict[str, Any]]  # may alter and return its argument


class CannotChange(ApiError):
    """A Change refuses one point's metadata. The message lacks its subject."""


@dataclass
class Edit(Write):
    """Replaces each point's metadata by `change` of it. It touches no vector."""

    target: Target
    change: Change
    must_exist: bool = False  # an unknown id is an error, and not passed over

    @property
    def named_ids(self) -> Sequence[str]:
        return named_by(self.target)

    @property
    def lookup(self) -> Targeted:
        return Targeted(self.target, Include(metadata=True))

    def decide(self, found: Points, record: CollectionRecord) -> Decision:
        """Only the metadata that comes out different is written."""
        if self.must_exist:
            require_all(self.target, found, record.name)
        edits: dict[str, bytes | None] = {}
        size = 0
        for id, old in zip(found.ids, found.metadata or (), strict=True):
            checkpoint()
            if (new := self._edited(id, old)) != old:
                edits[id] = new
                require_editable(size := size + len(new))
        return Decision(batch_of_parts({METADATA_PART: edits}, record), len(found.ids))

    def _edited(self, id: str, old: bytes) -> bytes:
        try:
            new = self.change(loads(old))
        except CannotChange as error:
            raise ApiError(error.code, f"the metadata of {quoted(id)} {error.message}") from None
        try:
            return stored_metadata(new)
        except ApiError as error:
            message = f"once edited, the metadata of {quoted(id)} {error.message}"
            raise ApiError("limit_exceeded", message) from None


def require_editable(size: int) -> None:
    if size > MAX_EDIT_BYTES:
        message = "the edit would write over 1 GiB; edit fewer points at a time"
        raise ApiError("limit_exceeded", message)
