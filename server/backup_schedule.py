"""`serve --backup-to`: a backup every so often, by whichever worker of whichever server is first.

The files' names say when the last one was made, so every worker knows, even after a restart. They
also say which database made them. So one that shares the place, or a new and empty one that takes
over after a disaster, deletes none of another's.
"""

import logging
import math
import re
import threading
import time
from collections.abc import Generator, Iterator
from concurrent.futures import wait
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime

from ..database.database import Database
from ..database.errors import Closed
from ..database.runtime.threads import Background
from ..storage import backup
from ..storage.archive import PARTIAL
from ..storage.places import place_of
from ..storage.places.place import Place
from ..storage.records import StorageError
from .options import BACKUP_HOURS, BACKUP_KEEP, Options

MOMENT = "%Y%m%dT%H%M%SZ"
LOOK_SECONDS = 600  # the longest before a worker notices that a file was added or deleted
TURN_SECONDS = 0.5  # between looks at whether another worker has finished
FIRST_REST_SECONDS, LONGEST_REST_SECONDS = 2, 1800  # after a failure; it doubles
SKEW_SECONDS = 300  # a name further in the future came from a wrong clock, and does not count
STOP_SECONDS = 3  # that a shutdown waits for a half-written file to be removed

log = logging.getLogger(__name__)


@contextmanager
def scheduled_backups(database: Database, options: Options) -> Iterator[None]:
    if options.backup_to is None:
        yield
        return
    schedule = Schedule(database, place_of(options.backup_to), options)
    running = Background("backup", 1, database.runtime.threads.priority).submit(schedule.run)
    try:
        yield
    finally:
        schedule.stop.set()
        wait([running], STOP_SECONDS)


class Schedule:
    def __init__(self, database: Database, place: Place, options: Options) -> None:
        self.stop = threading.Event()
        self._store, self._metrics = database.catalog.store, database.runtime.metrics
        self._place, self._keep = place, options.backup_keep or BACKUP_KEEP
        self._seconds = max(1, 3600 * (options.backup_hours or BACKUP_HOURS))  # as names resolve

    def run(self) -> None:
        rest, after_failure = 0.0, FIRST_REST_SECONDS
        while not self.stop.wait(rest):
            try:
                rest, after_failure = min(self._back_up_if_due(), LOOK_SECONDS), FIRST_REST_SECONDS
            except Closed:
                return
            except Exception as error:
                cause = error.in_full if isinstance(error, StorageError) else error
                is_bug = not isinstance(error, StorageError | OSError | MemoryError)
                log.error("the backup to %s failed: %s", self._place, cause, exc_info=is_bug)
                if self._metrics.backed_up_at is None:
                    self._metrics.backed_up_at = -math.inf
                rest = min(after_failure, self._seconds)
                after_failure = min(2 * after_failure, LONGEST_REST_SECONDS)

    def _back_up_if_due(self) -> float:
        """Returns the seconds until the next is due."""
        suffix = f"-{self._store.identity():016x}.backup"
        while (seconds := self._due_in(suffix)) <= 0:
            with self._turn():
                if self._due_in(suffix) <= 0:
                    self._back_up(suffix)
        return seconds

    def _due_in(self, suffix: str) -> float:
        if not (made := _made(self._place.names(), suffix)):
            return 0
        self._metrics.backed_up_at = last = max(made.values())
        return last + self._seconds - time.time()

    @contextmanager
    def _turn(self) -> Iterator[None]:
        while not self.stop.is_set():
            with self._store.backup_turn() as is_ours:
                if is_ours:
                    yield
                    return
            self.stop.wait(TURN_SECONDS)
        raise Closed

    def _back_up(self, suffix: str) -> None:
        place, name = self._place, f"orthoplex-{datetime.now(UTC):{MOMENT}}{suffix}"
        for left_by_a_crash in _made(place.names(), suffix + PARTIAL):
            (place / left_by_a_crash).delete()
        with closing(self._pieces()) as pieces:
            (place / name).write(pieces)
        if name not in (made := _made(place.names(), suffix)):
            raise StorageError(f"{name} was written, and yet is not listed")
        self._metrics.backed_up_at = made.pop(name)
        log.info("backed up to %s", place / name)
        for old in sorted(made, reverse=True)[self._keep - 1 :]:
            try:
                (place / old).delete()
            except OSError as error:
                log.warning("could not delete an old backup: %s", error)

    def _pieces(self) -> Generator[bytes, None, None]:
        with closing(backup.pieces(self._store)) as pieces:
            for piece in pieces:
                if self.stop.is_set():
                    raise Closed
                yield piece


def _made(names: list[str], suffix: str) -> dict[str, float]:
    """The time of each name that is of our form."""
    made = {}
    for name in names:
        if found := re.fullmatch(rf"orthoplex-(\d{{8}}T\d{{6}}Z){re.escape(suffix)}", name):
            with suppress(ValueError):
                made[name] = datetime.fromisoformat(found[1]).timestamp()
    return {name: at for name, at in made.items() if at < time.time() + SKEW_SECONDS}
