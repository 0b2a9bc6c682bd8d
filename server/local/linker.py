"""Links a replica's dense vectors in the background, which makes its searches faster."""

import logging
import time
from functools import partial

from ..runtime.background import Abandoned, BackgroundJob
from ..runtime.threads import LINKING, READ_PRIORITY
from .replica import Replica

PATIENCE_SECONDS = 60  # for writes to pause; linking beside a bulk load would slow it

log = logging.getLogger(__name__)


class Linker:
    """Decides when to link one collection, and says how far that has come."""

    def __init__(self, replica: Replica) -> None:
        self.job = BackgroundJob(f"linking '{replica.state.record.name}'", LINKING, rest_seconds=60)
        self.stopped = False
        self._replica = replica
        self._progress = 0.0
        self._due_since: float | None = None

    @property
    def progress(self) -> float | None:
        """From 0 to 1 while any rows are waiting for links, and else None."""
        if not self._waiting():
            return None
        return self._progress if self.job.running else 0.0

    def tend(self, idle: bool) -> None:
        """Starts on the rows that wait, once writes have paused or have gone on for long."""
        if not (self.job.is_free() and (names := self._waiting())):
            self._due_since = None
            return
        self._due_since = self._due_since or time.monotonic()
        if idle or time.monotonic() - self._due_since > PATIENCE_SECONDS:
            self._progress = 0.0
            self.job.start(partial(self._link, names))

    def _waiting(self) -> list[str]:
        return [name for name, view in self._replica.state.views.items() if view.unlinked]

    def _link(self, names: list[str]) -> None:
        def report(done: int, fraction: float) -> None:
            if self.stopped:
                raise Abandoned
            READ_PRIORITY.leave_a_core()  # reads may have begun or ended since the last step
            self._progress = (done + fraction) / len(names)

        started = time.monotonic()
        for done, name in enumerate(names):
            report(done, 0.0)
            self._replica.link(name, partial(report, done))
        log.info(
            "linked '%s' in %.2f s", self._replica.state.record.name, time.monotonic() - started
        )
