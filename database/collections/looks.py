"""Looks at SQL for the reads that another server's write may have come before.

A look counts only for the reads that came before it began. Those that come meanwhile share the
next, so there is one at a time however many reads there are.
"""

import threading
import time
from collections.abc import Callable, Set
from concurrent.futures import Future
from contextlib import suppress

from ...storage.deadlines import PING_SECONDS
from ...storage.records import StorageError
from ..runtime.health import Vitals
from ..runtime.threads import ASKING, Threads


class Looks:
    def __init__(
        self, refresh: Callable[[Set[str]], Set[str]], threads: Threads, vitals: Vitals
    ) -> None:
        """`refresh` reads the records of some names, and returns the names that exist."""
        self._refresh, self._threads, self._vitals = refresh, threads, vitals
        self._names: set[str] = set()  # for the next look
        self._next: Future[Set[str] | None] | None = None
        self._is_looking = False
        self._silent_at = 0.0  # when a read last gave up waiting
        self._lock = threading.Lock()

    async def look(self, name: str) -> Set[str] | None:
        """Brings the record of that name up to date, and says which names exist.

        None if the database is down. Once it has been silent, no read waits until it answers.
        """
        with self._lock:
            self._names.add(name)
            look = self._next = self._next or Future()
            if not self._is_looking:
                self._is_looking = True
                started = self._threads.pools[ASKING].submit(self._look_while_wanted)
                started.add_done_callback(self._note_no_thread)
        if self._silent_at <= self._vitals.answered_at:
            await self._threads.wait(look, PING_SECONDS)
            if look.done():
                return look.result()
            self._silent_at = time.monotonic()
        return None

    def _look_while_wanted(self) -> None:
        while True:
            with self._lock:
                look, names, self._next, self._names = self._next, self._names, None, set()
                if look is None:
                    self._is_looking = False
                    return
            try:
                look.set_result(self._existing(names))
            except Exception as error:
                look.set_exception(error)

    def _existing(self, names: set[str]) -> Set[str] | None:
        with suppress(StorageError):
            found = self._refresh(names)
            self._silent_at = 0.0
            return found
        return None

    def _note_no_thread(self, started: Future[None]) -> None:
        if started.exception():  # the next read tries again, and those that wait share its look
            self._is_looking = False
