"""Deletes points once they have expired.

Every process does so for every collection, so none depends on another's being up. The first to
come deletes them, and the others' deletes find nothing and make no new version. A collection is
read only when it has changed or its earliest time has come, so a dormant one stays so.
"""

import logging
import time
from dataclasses import dataclass

from ...storage.properties import EXPIRY
from ...storage.records import Dropped, Position, StorageError
from ..errors import ApiError, Closed
from ..runtime.threads import EXPIRING, run_here
from ..writes.expiry import DeleteExpired, EarliestTimes, Expiry, Times
from .catalog import Catalog
from .chores import Chore, Chores
from .collection import Collection
from .gate import MANAGING
from .held import Held

LOOK_SECONDS = 1.0  # so a stream of points that expire costs one delete a second

log = logging.getLogger(__name__)


@dataclass
class _Watched(Chore):
    held: Held
    read_at: Position | None = None  # the version that `earliest` is of, or an older one
    earliest: Times = (None, None)
    failure: str | None = None


class Expirer:
    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog
        self._chores = Chores(catalog, _rules, lambda held, _: _Watched(held))
        self._look_at = 0.0

    def start_if_due(self) -> None:
        """Returns at once."""
        if time.monotonic() >= self._look_at:
            self._look_at = time.monotonic() + LOOK_SECONDS
            for watched in self._due():
                self._chores.start(watched, self._tend(watched), EXPIRING)

    def run_now(self) -> None:
        """For a program that opens the database, which may be gone before the first look."""
        for watched in self._due():
            run_here(self._tend(watched))

    def _due(self) -> list[_Watched]:
        now = time.time()
        return [
            each
            for each in self._chores.current()
            if each.due_at <= time.monotonic()
            and (expiry := Expiry.of(each.held.record.properties))
            and (each.read_at != each.held.record.position or expiry.is_due(each.earliest, now))
        ]

    async def _tend(self, watched: _Watched) -> None:
        try:
            await self._delete_expired(watched)
            watched.failure = None
        except (Closed, Dropped):
            pass
        except Exception as error:
            if str(error) != watched.failure:  # once, not every second
                expected = isinstance(error, ApiError | StorageError)
                name = watched.held.record.name
                log.error("cannot expire points of '%s': %s", name, error, exc_info=not expected)
            watched.failure = str(error)
        finally:
            watched.due_at = 0.0

    async def _delete_expired(self, watched: _Watched) -> None:
        held, record = watched.held, watched.held.record
        if expiry := Expiry.of(record.properties):
            collection = Collection(self._catalog, held, record.name, MANAGING)
            await held.backend.reach(record.version)
            watched.earliest = await collection.read(EarliestTimes(expiry))
            watched.read_at = record.position
            if expiry.is_due(watched.earliest, now := time.time()):
                await collection.write(DeleteExpired(expiry.expired(now), expiry))


def _rules(held: Held) -> list[str]:
    return [EXPIRY] if EXPIRY in held.record.properties else []
