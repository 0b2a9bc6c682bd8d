"""The seam between a client's methods and whatever answers them: a server, or a database here.

A method is a generator. Its exchange yields whatever it needs done, such as sending a request or
waiting, and each client has one short loop that does as it is told. So the blocking and the async
client share all but that loop.
"""

import os
import re
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterable, Iterator, Mapping
from typing import Any, Literal, NamedTuple, TypeVar

from . import wire
from .errors import ApiError

Result = TypeVar("Result")
Steps = Generator[Any, Any, Result]


class Request(NamedTuple):
    """One operation of the API. Its body holds what users gave, and packed vectors."""

    operation: str
    names: Mapping[str, str] = {}  # the collection's `name`, and any `vector` or `field`
    body: dict[str, Any] | None = None
    repeatable: bool = True  # arriving twice does no more than arriving once
    slow: bool = False  # takes as long as the collection is large, so it has no time limit


class Transfer(NamedTuple):
    """A backup to take or to restore."""

    operation: Literal["backup", "restore"]
    where: str | os.PathLike[str]  # a file, or an s3:// URL
    options: dict[str, Any]


class NewPoint(NamedTuple):
    id: str
    vectors: Mapping[str, Any]  # by name; None removes one
    metadata: bytes | None = None  # JSON


class Exchange(ABC):
    @abstractmethod
    def call(self, request: Request) -> Steps[Any]:
        """The answer, as the API's JSON would be parsed. Raises OrthoplexError."""

    @abstractmethod
    def transfer(self, transfer: Transfer) -> Steps[Any]:
        """As `call`. The answer's `collections` has the points of each."""

    @abstractmethod
    def prepared(self, item: Any) -> tuple[Any, int]:
        """An item of a long list as `call_list` takes it, and about how many bytes it has."""

    @abstractmethod
    def call_list(self, request: Request, field: str, items: list[Any]) -> Steps[Any]:
        """As `call`, with those prepared items as the list `field` of the body."""

    def call_batches(
        self, request: Request, field: str, items: Iterable[Any], most: int
    ) -> Steps[list[Any]]:
        """Sends `items` as the list `field`, in as many requests as it takes, and one if none."""
        answers: list[Any] = []
        sent = 0
        for batch in self._batches(items, most):
            answers += yield from self.call_batch(request, field, batch, sent)
            sent += len(batch)
        return answers or (yield from self.call_batch(request, field, [], 0))

    def _batches(self, items: Iterable[Any], most: int) -> Iterator[list[Any]]:
        batch, total = [], 0
        for item, size in map(self.prepared, items):
            batch.append(item)
            total += size
            if len(batch) >= most or total >= wire.BATCH_BYTES:
                yield batch
                batch, total = [], 0
        if batch:
            yield batch

    def call_batch(
        self, request: Request, field: str, batch: list[Any], before: int
    ) -> Steps[list[Any]]:
        """As `call_list`, in halves if it is too large. `before` items were sent earlier."""
        try:
            return [(yield from self.call_list(request, field, batch))]
        except ApiError as error:
            if error.status != 413 or len(batch) < 2:
                raise _renumbered(error, field, before) from None
        half = len(batch) // 2  # the server's limit is a setting, and so may a proxy's be
        first = yield from self.call_batch(request, field, batch[:half], before)
        second = yield from self.call_batch(request, field, batch[half:], before + half)
        return first + second


def _renumbered(error: ApiError, field: str, before: int) -> ApiError:
    """The error, with an item's place counted in the caller's list and not in its batch."""
    message = re.sub(
        rf"^{field}\[(\d+)\]", lambda at: f"{field}[{int(at[1]) + before}]", str(error)
    )
    if before and field == "points":
        message += f" (the first {before:,} points were stored)"
    return type(error)(error.status, error.code, message, error.strict_mode)
