"""What `Client` and the client of `orthoplex.open` share beyond the routes."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, Self, TypedDict, Unpack

from .exchange import Result, Steps
from .results import Point
from .routes import Routes
from .routes.requests import Include, JsonObject
from .wire import AtMost

PAGE_POINTS = AtMost(1000)


class ScrollOptions(TypedDict, total=False):
    """The keyword arguments of `points`, which are those of `scroll`."""

    filter: JsonObject | None
    order_by: str | JsonObject | None
    include: Include | None
    fields: Sequence[str] | None
    min_version: int | None


class BlockingRoutes(Routes, ABC):
    url: str  # where its data is, with no password

    @abstractmethod
    def close(self) -> None: ...

    def points(self, name: str, **options: Unpack[ScrollOptions]) -> Iterator[Point]:
        """Every point, or every one that matches the filter, by id or in the order asked."""
        after = None
        while page := self.scroll(name, after=after, limit=PAGE_POINTS, **options):
            yield from page
            if (after := page.next) is None:
                break

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: Any) -> None:
        self.close()

    def _run(self, steps: Steps[Result]) -> Result:
        outcome = None
        try:
            while True:
                outcome = self._perform(steps.send(outcome))
        except StopIteration as finished:
            result: Result = finished.value
            return result

    def _perform(self, step: Any) -> object:
        raise AssertionError(step)
