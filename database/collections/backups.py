"""Backing up and restoring a database that is in use."""

import re
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from ...index.vectors.space import METRICS
from ...storage import backup
from ...storage.backup_contents import Refused, SavedCollection, counts
from ...storage.places.place import Place
from ...storage.store import Store
from ..errors import ApiError, Code, quoted
from ..limits import MAX_DIM, MAX_NAME_LENGTH, MAX_VERSION, NAME_PATTERN
from ..runtime.deadlines import stop_if_abandoned
from ..runtime.threads import COPYING, WRITING
from ..state.schema import Schema
from .catalog import EVERYTHING, Catalog

CODES: dict[str, Code] = {
    "damaged": "invalid_backup",
    "absent": "collection_not_found",
    "taken": "collection_exists",
    "unclear": "invalid_request",
}


class Backups:
    """What the gate hands to the write key. Each answers with the points of each collection."""

    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog
        self.threads = catalog.runtime.threads

    @property
    def data_dir(self) -> Path:
        assert self._catalog.data_dir, "every server has one"
        return self._catalog.data_dir

    def pieces(self, names: Sequence[str]) -> Generator[bytes, None, None]:
        """For a thread. Until it ends or is closed, it holds a transaction."""
        with _as_refusals():
            yield from backup.pieces(self._catalog.store, names)

    async def write(self, place: Place, names: Sequence[str]) -> dict[str, int]:
        with _as_refusals():
            return counts(
                await self.threads.on(COPYING, backup.back_up, self._catalog.store, place, names)
            )

    async def restore(
        self, file: BinaryIO, names: Sequence[str], replace: bool, new_name: str | None
    ) -> dict[str, int]:
        """Once it returns, every worker answers from what was restored."""
        catalog = self._catalog
        with _as_refusals():
            restored = await self.threads.on(
                WRITING, restore, catalog.store, file, names, replace, new_name
            )
        await catalog.siblings.tell(EVERYTHING)
        await catalog.hear(EVERYTHING)
        return restored


def restore(
    store: Store, file: BinaryIO, names: Sequence[str], replace: bool, new_name: str | None
) -> dict[str, int]:
    """As storage's, but it refuses a collection that could not be served. Raises Refused."""
    return counts(backup.restore(store, file, names, replace, new_name, _watch))


@contextmanager
def _as_refusals() -> Iterator[None]:
    try:
        yield
    except Refused as error:
        raise ApiError(CODES[error.why], str(error)) from None


def _watch(saved: SavedCollection) -> None:
    stop_if_abandoned()
    definition = saved.definition
    for name in definition.name, *saved.aliases:
        if not re.fullmatch(NAME_PATTERN, name) or len(name) > MAX_NAME_LENGTH:
            raise ValueError(f"{quoted(name)} cannot be a name")
    is_in_range = 0 <= definition.dim <= MAX_DIM and 0 <= saved.version < MAX_VERSION
    if definition.metric not in METRICS or not is_in_range:
        raise ValueError(f"{quoted(definition.name)} has an impossible metric, dim or version")
    Schema.of(definition)
