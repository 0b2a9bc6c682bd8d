"""Background work that is started again whenever it is due, and whose failures are kept."""

import logging
import time
from collections.abc import Callable
from concurrent.futures import Executor, Future

from ...storage.records import Dropped, StorageError
from ..errors import Closed

REST_DOUBLINGS = 5  # a job that runs out of memory hurts other work each time that it tries

log = logging.getLogger(__name__)


class Abandoned(Exception):
    """The work is no longer wanted."""


class BackgroundJob:
    """Work of which one run goes on at a time, and which rests longer after each failure."""

    def __init__(
        self, title: str, threads: Executor, rest_seconds: float, is_gone: Callable[[], bool] = bool
    ) -> None:
        """`is_gone` tells whether its collection has been dropped, which explains any failure."""
        self._is_gone = is_gone
        self.running = False
        self.error: str | None = None
        self._title = title
        self._threads = threads
        self._rest_seconds = rest_seconds
        self._rests_until = 0.0
        self.failures = 0  # in a row, not counting those of the database

    def is_free(self) -> bool:
        return not self.running and time.monotonic() >= self._rests_until

    def forget_failure(self) -> None:
        self.error, self.failures, self._rests_until = None, 0, 0.0

    def start(self, work: Callable[[], None]) -> None:
        self.running = True
        try:
            self._threads.submit(self.run, work).add_done_callback(self._note_no_thread)
        except BaseException:
            self.running = False
            raise

    def run(self, work: Callable[[], None]) -> None:
        """As `attempt`, for the run that `start` began."""
        try:
            self.attempt(work)
        finally:
            self.running = False

    def attempt(self, work: Callable[[], None]) -> None:
        """Runs it on this thread. A failure is logged and kept, not raised."""
        try:
            work()
            self.error, self.failures = None, 0
        except (Abandoned, Closed, Dropped):
            pass
        except Exception as error:
            if not isinstance(error, StorageError | MemoryError) and self._is_gone():
                return
            rest = self._rest_seconds * 2 ** min(self.failures, REST_DOUBLINGS)
            self._rests_until = time.monotonic() + rest
            self.error = str(error) or type(error).__name__
            self.failures += not isinstance(error, StorageError)
            expected = isinstance(error, StorageError | MemoryError | OSError)
            log.error("%s failed: %s", self._title, self.error, exc_info=not expected)

    def _note_no_thread(self, started: Future[None]) -> None:
        if started.exception():
            self.run(started.result)
