"""Background work that only some collections need, such as expiring their points."""

import math
from collections.abc import Callable, Collection, Coroutine, Hashable, Iterable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from ..runtime.threads import Lane
from .catalog import Catalog
from .held import Held


@dataclass(kw_only=True)
class Chore:
    due_at: float = 0.0  # by `time.monotonic`. Infinite from its start until it sets the next time


Subject = TypeVar("Subject", bound=Hashable)
Kind = TypeVar("Kind", bound=Chore)


class Chores(Generic[Subject, Kind]):
    """One for each of a collection's `subjects`, kept for as long as that is among them."""

    def __init__(
        self,
        catalog: Catalog,
        subjects: Callable[[Held], Iterable[Subject]],
        new: Callable[[Held, Subject], Kind],
    ) -> None:
        self._catalog, self._subjects, self._new = catalog, subjects, new
        self._chores: dict[tuple[Held, Subject], Kind] = {}
        self._listed: object = object()  # the catalog's activity when they were picked

    def current(self) -> Collection[Kind]:
        """It goes through the collections only if something has been committed."""
        if self._listed != (activity := self._catalog.activity):
            every, known = list(self._catalog.held.values()), self._chores
            keys = ((held, subject) for held in every for subject in self._subjects(held))
            self._chores = {key: known.get(key) or self._new(*key) for key in keys}
            self._listed = activity
        return self._chores.values()

    def start(self, chore: Kind, work: Coroutine[Any, Any, None], lane: Lane) -> None:
        """Returns at once. With no thread to be had, the chore stays due."""
        chore.due_at = math.inf  # before the work can end
        if not self._catalog.runtime.threads.start(work, lane):
            chore.due_at = 0.0
