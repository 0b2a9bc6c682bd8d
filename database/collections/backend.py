"""What a collection needs from whatever holds its index: this process, or shards on a cluster.

Each read is of one version, and of at least the last that this process has acknowledged. The
coroutines are called on the event loop.
"""

from collections.abc import Awaitable, Collection
from contextlib import AbstractAsyncContextManager
from typing import NamedTuple, Protocol

from ...storage.records import CollectionRecord
from ..query.plan import Answer, Read
from ..writes.base import Write, Written
from .description import CollectionDescription

LOAD_PATIENCE = 30  # seconds that a request waits for its collection to load


class Status(NamedTuple):
    """How current a backend is. One that is neither loaded nor loading has failed to load."""

    version: int  # that reads see now
    loaded: bool
    loading: bool
    level_at: float  # when it was last known to hold all that SQL did
    points: int | None  # how many reads see now, if that is known without asking
    has_served: bool = True  # false until its first load here, or since it was last dormant


class Backend(Protocol):
    def read(self, read: Read[Answer]) -> Awaitable[Answer]:
        """Waits for the collection to load first."""

    async def write(self, write: Write) -> Written:
        """Decides and commits it, with no other write in between."""

    @property
    def status(self) -> Status:
        """Any thread may ask."""

    async def describe(self, wake: bool) -> CollectionDescription:
        """Answers even while it is loading. Only with `wake` does it load one that is dormant."""

    def tend(self, record: CollectionRecord) -> None:
        """Starts whatever is due, given the record as just read from SQL. Any thread may call."""

    async def reach(self, version: int | None) -> None:
        """Follows SQL unless it has that version; for None, the one that `tend` last saw."""

    async def rebuilt(self, number: int) -> None:
        """Returns once that rebuild, or a later one, serves."""

    def close(self, dropped: bool) -> None:
        """The collection has been dropped, or else the server is stopping."""


class Backends(Protocol):
    """Where a server keeps its indexes."""

    @property
    def trouble(self) -> str | None:
        """Why it cannot serve now, if it cannot."""

    @property
    def awake(self) -> Collection[str] | None:
        """The names of those to tend even while their records do not change; None for all."""

    def open(self, record: CollectionRecord) -> Backend: ...

    def serving(self) -> AbstractAsyncContextManager[None]:
        """Entered on the event loop, for as long as requests are answered."""
