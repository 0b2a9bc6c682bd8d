"""Arrays that start on a cache line, sit in huge pages, can grow in place, and can go to files."""

import contextlib
import math
import mmap
import os
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from .pages import PageFile, Pages

T = TypeVar("T", bound=np.generic)

LINE = 64  # bytes in a cache line
MAPPED = 256 << 10  # from this size on, an array has its own mapping and is given back when freed
STRETCH_BYTES = 32 << 20  # that a large array gains in memory before that part goes to a file
STRETCHES = 64  # or this fraction of it, if that is more, so that the files stay few

# While this is set, it is called with the finished rows of each array that has grown by a stretch.
OFFLOAD: ContextVar[Callable[[NDArray[Any]], None] | None] = ContextVar("offload", default=None)


def zeros(shape: tuple[int, ...], dtype: type[T]) -> NDArray[T]:
    """Like `np.zeros`, but on a cache line, and in huge pages where it is large enough."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size >= MAPPED:
        return beginning_with((), shape, dtype, at_random=False)
    raw = np.zeros(size + LINE, np.uint8)
    start = -raw.ctypes.data % LINE
    return raw[start : start + size].view(dtype).reshape(shape)


def beginning_with(
    files: Sequence[PageFile], shape: tuple[int, ...], dtype: type[T], at_random: bool
) -> NDArray[T]:
    """An array whose first bytes are those files, and whose rest is zeros."""
    pages = Pages(math.prod(shape) * np.dtype(dtype).itemsize, files, at_random)
    return np.asarray(pages).view(dtype).reshape(shape)


def copy_of(array: NDArray[T]) -> NDArray[T]:
    copy = zeros(array.shape, array.dtype.type)
    copy[...] = array
    return copy


def with_room(array: NDArray[Any], used: int, needed: int) -> NDArray[Any]:
    """`array`, or a longer one with its first `used` rows, which must never change again.

    Rows never written take no memory, and those in files are not copied.
    """
    pages, done = Pages.under(array) if array.nbytes >= MAPPED else None, array[:used]
    if pages and (offload := OFFLOAD.get()) and done.nbytes - pages.filed >= stretch(done.nbytes):
        offload(done)
    if needed <= len(array) and not (pages and pages.filed > done.nbytes):
        return array
    files = pages.files_within(done.nbytes) if pages else ()
    if not (pages and files):
        return _longer_copy(done, needed)
    # Room that is never written still counts against a limit on a process's data.
    room = min(needed, stretch(done.nbytes) * 9 // 8 // array.strides[0])
    shape, filed = (needed + room, *array.shape[1:]), sum(file.size for file in files)
    longer = beginning_with(files, shape, array.dtype.type, pages.at_random)
    bytes_of(longer)[filed : done.nbytes] = bytes_of(done)[filed:]
    return longer


def extended(array: NDArray[Any], used: int, more: NDArray[Any]) -> NDArray[Any]:
    """As `with_room`, with `more` written after the first `used` rows."""
    longer = with_room(array, used, used + len(more))
    longer[used : used + len(more)] = more
    return longer


def _longer_copy(array: NDArray[Any], needed: int) -> NDArray[Any]:
    try:
        longer = zeros((2 * needed, *array.shape[1:]), array.dtype.type)
    except MemoryError:  # a limit on address space counts the spare rows too
        longer = zeros((needed + needed // 8, *array.shape[1:]), array.dtype.type)
    longer[: len(array)] = array
    return longer


def bytes_of(array: NDArray[Any]) -> NDArray[np.uint8]:
    return array.reshape(-1).view(np.uint8)


def stretch(size: int) -> int:
    """How many bytes something of that size may gain before they should go to a file."""
    return max(STRETCH_BYTES, size // STRETCHES)


def stretches(start: int, stop: int, row_bytes: int) -> Iterator[slice]:
    """The runs in which to append those rows: all at once, unless arrays are going to files."""
    step = max(1, STRETCH_BYTES // row_bytes if OFFLOAD.get() else stop - start)
    return (slice(first, min(first + step, stop)) for first in range(start, stop, step))


def read_ahead(array: NDArray[Any], start: int, stop: int) -> None:
    """Says that those rows are about to be read in order."""
    if (pages := Pages.under(array)) and pages.at_random:
        pages.read_ahead(start * array.strides[0], stop * array.strides[0])


@contextlib.contextmanager
def reading_through(*arrays: NDArray[Any]) -> Iterator[None]:
    """For a kernel that reads much of these arrays in order, while they may be on disk."""
    found = [pages for pages in map(Pages.under, arrays) if pages and pages.at_random]
    on_disk = [pages for pages in found if not pages.was_cached()]
    for pages in on_disk:
        pages.advise(mmap.MADV_NORMAL)
    try:
        yield
    finally:
        for pages in on_disk:
            pages.advise(mmap.MADV_RANDOM)


def machine_bytes() -> int:
    """The memory of this machine, or of the container if that is less."""
    total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with contextlib.suppress(OSError, ValueError):
        return min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return total
