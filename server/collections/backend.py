"""What a collection needs from whatever holds its index: this process, or shards on a cluster.

A backend is given only values that have been checked. Each read is of one version, and of at least
the last that this process has acknowledged. Its coroutines are called on the event loop.
"""

from collections.abc import Callable, Mapping, Sequence, Set
from contextlib import AbstractAsyncContextManager
from typing import Any, Protocol

from ...index.analysis.evaluation import Evaluation
from ...storage.records import Batch, CollectionRecord
from ..api.native.answers import CollectionInfo
from ..api.native.requests import QueryOptions
from ..data.filters.tree import Filter
from ..data.state import Matrix, Target
from ..query.results import Duplicates, Hits, Page, Points, Written


class Latest(Protocol):
    """A collection's newest version, while a writer holds it against all others."""

    def targeted(self, target: Target, include: Set[str], must_exist: bool) -> Points:
        """The points with some ids, or those that pass a filter."""


class Backend(Protocol):
    @property
    def loaded(self) -> bool: ...

    @property
    def version(self) -> int:
        """That reads see now."""

    @property
    def is_loading(self) -> bool:
        """Whether it is not loaded, and has not failed to load for a reason of its own."""

    @property
    def level_at(self) -> float:
        """When it was last known to hold all that SQL did."""

    def tend(self, record: CollectionRecord) -> None:
        """Starts whatever is due, given the record as just read from SQL. Any thread may call."""

    def close(self) -> None:
        """The server is stopping."""

    def forget(self) -> None:
        """The collection has been dropped."""

    async def until_loaded(self) -> None: ...

    async def reach(self, version: int | None) -> None:
        """Follows SQL unless it has that version; for None, the one that `tend` last saw."""

    async def write(self, decide: Callable[[Latest], Batch]) -> Written:
        """Commits the batch that `decide` makes, on a thread, with no other write in between."""

    async def check(self, settings: Mapping[str, Any]) -> None:
        """Refuses index settings that it could not be rebuilt with."""

    async def rebuilt(self, number: int) -> None:
        """Returns once that rebuild, or a later one, serves."""

    async def describe(self) -> CollectionInfo:
        """Answers even while it is loading."""

    async def count(self, filter: Filter | None) -> int: ...

    async def get(self, ids: Sequence[str], include: Set[str]) -> Points: ...

    async def scroll(
        self, start: str, limit: int, filter: Filter | None, include: Set[str], numerically: bool
    ) -> Page: ...

    async def query(self, query: Matrix | str, options: QueryOptions) -> Hits:
        """For a matrix of one row, or the point with an id."""

    async def query_batch(self, queries: Matrix, options: QueryOptions) -> list[Hits]: ...

    async def near(self, query: Matrix, radius: float, c: float, success: float) -> Hits: ...

    async def duplicates(self, radius: float, recall: float, limit: int) -> Duplicates: ...

    async def evaluate(self, queries: Matrix | None, k: int, recall: float) -> Evaluation: ...


class Home(Protocol):
    """Where a server keeps its indexes."""

    @property
    def trouble(self) -> str | None:
        """Why it cannot serve now, if it cannot."""

    def backend(self, record: CollectionRecord) -> Backend: ...

    def serving(self) -> AbstractAsyncContextManager[None]:
        """Entered on the event loop, for as long as requests are answered."""
