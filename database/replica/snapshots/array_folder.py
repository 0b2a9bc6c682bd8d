"""The files of one collection's large arrays, and moving the arrays' memory into them."""

import errno
import shutil
import threading
from collections.abc import Iterator, Sequence, Set
from contextlib import contextmanager, suppress
from itertools import pairwise
from pathlib import Path
from typing import Any, cast
from weakref import WeakValueDictionary

from numpy.typing import NDArray

from ....index import memory
from ....index.pages import FILE_UNIT, HUGE_PAGE, Pages
from ....storage.archive import Damaged
from .array_file import ArrayFile, Listed

SPARE_BYTES = 256 << 20  # these files are never what fills the disk that SQLite is on
SETTLED_BYTES = 16 << 20  # a file of this size is not written again in order to be part of a larger
LOCK_NAME = "builder"


class ArrayFolder:
    """Safe to share among threads."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._open: WeakValueDictionary[str, ArrayFile] = WeakValueDictionary()  # by name
        self._unfinished: list[set[str]] = []  # for each build under way, the files it has made
        self._lock = threading.Lock()  # held to change those two

    @property
    def files(self) -> list[ArrayFile]:
        with self._lock:
            return list(self._open.values())

    def require_room(self, size: int) -> None:
        """Raises OSError if that many bytes more would leave too little."""
        if size + SPARE_BYTES > shutil.disk_usage(self.path.parent).free:
            raise OSError(errno.ENOSPC, "it would leave too little room on the disk")

    def require_untouched(self) -> None:
        """Raises Damaged if something has been done to a file that is mapped."""
        for file in self.files:
            if not file.is_untouched():
                raise Damaged(f"its file {file.path.name} has been changed")

    def forget(self) -> None:
        """Stops watching the files that are open, as nothing will be answered from them again."""
        with self._lock:
            self._open.clear()

    def opened(self, listed: Sequence[Listed]) -> list[ArrayFile]:
        """The files that a snapshot names for one array."""
        return [
            self._open.get(each[0]) or self._added(ArrayFile.opened(self.path, each))
            for each in listed
        ]

    def keep(self, array: NDArray[Any]) -> list[ArrayFile]:
        """Puts a large array's bytes in files, but for the last few, and frees their memory.

        They must never change again. Returns the files, of which only the last are new.
        """
        pages = Pages.under(array) if array.nbytes >= memory.MAPPED else None
        if pages is None:
            return []
        with pages.lock:
            old = cast(list[ArrayFile], list(pages.files))
            stop = array.nbytes - array.nbytes % FILE_UNIT
            if stop < pages.filed:  # a later version of it has been kept
                return old[: len(pages.files_within(stop))]
            kept = _still_wanted(old, stop)
            for file in old[kept:]:  # or damage to them would get a new checksum
                file.verify()
            start, data = sum(file.size for file in old[:kept]), memory.bytes_of(array).data
            # Files that begin and end at huge pages can be mapped as such, on some systems.
            cuts = sorted({start, max(start, stop - stop % HUGE_PAGE), stop})
            if stop > start:
                self.path.mkdir(parents=True, exist_ok=True)
                self.require_room(stop - start)
            new = [self._added(ArrayFile.written(self.path, data[a:b])) for a, b in pairwise(cuts)]
            pages.replace(kept, new)
            return old[:kept] + new

    @contextmanager
    def offloading(self) -> Iterator[None]:
        """While this thread builds, the arrays that it fills go to files as they grow."""
        made: set[str] = set()

        def offload(array: NDArray[Any]) -> None:
            try:
                made.update(file.path.name for file in self.keep(array))
            except OSError:
                if array.nbytes > memory.machine_bytes() // 2:
                    raise

        with self._lock:
            self._unfinished.append(made)
        token = memory.OFFLOAD.set(offload)
        try:
            yield
        finally:
            memory.OFFLOAD.reset(token)
            with self._lock:
                self._unfinished = [names for names in self._unfinished if names is not made]

    def delete_all_but(self, names: Set[str]) -> None:
        """A process that has mapped a deleted file can go on reading it."""
        with self._lock:
            spared = {LOCK_NAME, *names}.union(*self._unfinished)
        with suppress(FileNotFoundError):
            for path in list(self.path.iterdir()):
                if path.name not in spared:
                    path.unlink(missing_ok=True)

    def _added(self, file: ArrayFile) -> ArrayFile:
        with self._lock:
            self._open[file.path.name] = file
        return file


def _still_wanted(files: Sequence[ArrayFile], stop: int) -> int:
    """How many of the first files to keep, when the array is to be in files up to `stop`.

    A small file is written again with what follows it, once that is half its size. So there are few
    small files, and a byte is written a few times at most.
    """
    kept = next((i for i, file in enumerate(files) if file.is_deleted), len(files))
    start = sum(file.size for file in files[:kept])
    while kept and start < stop:
        size, crosses = files[kept - 1].size, start // HUGE_PAGE < stop // HUGE_PAGE
        if size >= min(SETTLED_BYTES, 2 * (stop - start)) and not (start % HUGE_PAGE and crosses):
            break
        kept, start = kept - 1, start - size
    return kept
