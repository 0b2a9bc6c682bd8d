"""The little that the workers of one server share in memory.

Which worker gets a request is chance, so they must look like one: a write that one has
acknowledged is seen by the next read on any. The data still travels through SQL. A writer only
raises a flag for each sibling before it answers, and a reader that finds its flag up asks SQL.
"""

import ctypes
from dataclasses import dataclass
from multiprocessing.sharedctypes import RawArray


@dataclass(frozen=True)
class Siblings:
    """As seen from worker number `own`."""

    own: int
    has_others: bool
    _news: "ctypes.Array[ctypes.c_bool]"
    _ready: "ctypes.Array[ctypes.c_bool]"

    @classmethod
    def of(cls, workers: int) -> list["Siblings"]:
        if workers == 1:
            return [cls(0, False, (ctypes.c_bool * 1)(), (ctypes.c_bool * 1)())]
        news, ready = RawArray(ctypes.c_bool, workers), RawArray(ctypes.c_bool, workers)
        return [cls(own, True, news, ready) for own in range(workers)]

    def tell(self) -> None:
        """Says that SQL has changed."""
        for other in range(len(self._news)):
            if other != self.own:
                self._news[other] = True

    def take_news(self) -> bool:
        """Whether SQL has changed since this was last true. The caller must then read it."""
        if not self._news[self.own]:
            return False
        self._news[self.own] = False
        return True

    def set_ready(self, ready: bool) -> None:
        self._ready[self.own] = ready

    @property
    def others_are_ready(self) -> bool:
        return all(ready for other, ready in enumerate(self._ready) if other != self.own)
