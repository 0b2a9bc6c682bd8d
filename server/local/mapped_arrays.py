"""The bulk of an index, served from a snapshot's own pages until it has been copied.

Most of a start would otherwise go in waiting for the system to hand out memory. Only arrays that
hold no addresses are borrowed, so no later damage to the file can send a kernel out of bounds.
"""

from dataclasses import replace
from typing import Any

from numpy.typing import NDArray

from ...index.memory import with_room
from ...index.view import View
from ...storage import archive

BORROWED = ("vectors", "codes")  # as named both in a snapshot and in `VectorStore`


class Loan:
    def __init__(self) -> None:
        self._borrowed: dict[archive.Part, NDArray[Any]] = {}

    @property
    def names(self) -> list[str]:
        return [part.name for part in self._borrowed]

    def borrow(self, file: archive.Reader, name: str) -> NDArray[Any] | None:
        """None for an array that has to be read."""
        part = file.part(name)
        if name not in BORROWED or not part.size or part.start % part.dtype.alignment:
            return None
        try:
            self._borrowed[part] = file.mapped(name)
        except OSError:  # not every file system maps files
            return None
        return self._borrowed[part][: part.shape[0]]

    def with_room(self, view: View) -> View:
        """So that replaying later writes copies nothing."""
        return _holding(view, {part.name: array for part, array in self._borrowed.items()})

    def repaid(self, view: View) -> View:
        """`view` in memory of its own. Raises Damaged if the file has changed meanwhile."""
        copies = {}
        for part, array in self._borrowed.items():
            if getattr(view.store, part.name) is array:  # else a long replay has left it behind
                copies[part.name] = with_room(array[: view.rows], view.rows, view.rows + 1)
            part.check(copies.get(part.name, array))
        return _holding(view, copies)


def _holding(view: View, arrays: dict[str, Any]) -> View:
    return replace(view, store=replace(view.store, **arrays))
