"""Reads the vectors from the snapshot file until they have been copied into memory.

Most of a start would otherwise go in waiting for the system to hand out memory. Only arrays that
hold no addresses are mapped, so no later damage to the file can send a kernel out of bounds.
"""

from dataclasses import replace
from typing import Any

from numpy.typing import NDArray

from ...index.memory import with_room
from ...storage import archive
from ..data.state import State
from ..data.vectors.dense_index import DenseIndex
from ..data.vectors.index import VectorIndex

MAPPED = ("vectors", "codes")  # as named both in a snapshot and in a view's store


class MappedArrays:
    """The arrays of one snapshot that are still on its pages."""

    def __init__(self) -> None:
        self._arrays: dict[archive.Entry, NDArray[Any]] = {}

    def map(self, file: archive.ArchiveReader, name: str) -> NDArray[Any] | None:
        """None for an array that has to be read."""
        entry = file.entry(name)
        if name.partition("/")[2] not in MAPPED or not entry.size:
            return None
        if entry.start % entry.dtype.alignment:
            return None
        try:
            self._arrays[entry] = file.mapped(name)
        except OSError:  # not every file system maps files
            return None
        return self._arrays[entry][: entry.shape[0]]

    def names(self, part: int) -> list[str]:
        """Those of one index's arrays that are mapped."""
        return list(self._of_index(part))

    def with_room(self, index: VectorIndex[Any]) -> VectorIndex[Any]:
        """With the rest of the file as room to append to, so that later writes copy nothing."""
        if not isinstance(index, DenseIndex):
            return index
        own = self._of_index(index.space.part)
        return _holding(index, {name: self._arrays[entry] for name, entry in own.items()})

    def copied(self, state: State) -> State:
        """That state in memory of its own. Raises Damaged if the file has changed meanwhile."""
        indexes = {name: self._copied(index) for name, index in state.indexes.items()}
        return replace(state, indexes=indexes)

    def _copied(self, index: VectorIndex[Any]) -> VectorIndex[Any]:
        if not isinstance(index, DenseIndex):
            return index
        view, copies = index.view, {}
        for name, entry in self._of_index(index.space.part).items():
            array = self._arrays[entry]
            if getattr(view.store, name) is array:  # else a long replay has left it behind
                copies[name] = with_room(array[: view.rows], view.rows, view.rows + 1)
            entry.check(copies.get(name, array))
        return _holding(index, copies)

    def _of_index(self, part: int) -> dict[str, archive.Entry]:
        prefix = f"{part}/"
        return {e.name.removeprefix(prefix): e for e in self._arrays if e.name.startswith(prefix)}


def _holding(index: DenseIndex, arrays: dict[str, Any]) -> DenseIndex:
    return replace(index, view=replace(index.view, store=replace(index.view.store, **arrays)))
