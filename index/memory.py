"""Arrays that start on a cache line, sit in huge pages and can grow in place."""

import contextlib
import math
import mmap
import os
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T", bound=np.generic)

LINE = 64  # bytes in a cache line
HUGE_PAGE = 2 << 20  # bytes, on x86-64
MAPPED = 256 << 10  # from this size on, an array has its own mapping and is given back when freed


def zeros(shape: tuple[int, ...], dtype: type[T]) -> NDArray[T]:
    """Like `np.zeros`, but on a cache line, and in huge pages where it is large enough."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    alignment = HUGE_PAGE if size >= 2 * HUGE_PAGE else LINE
    if size < MAPPED:
        raw = np.zeros(size + alignment, np.uint8)
    else:
        try:
            pages = mmap.mmap(-1, size + alignment, flags=mmap.MAP_PRIVATE)
        except OSError as error:
            raise MemoryError(f"no memory for {size >> 20:,} MiB more: {error.strerror}") from None
        if alignment == HUGE_PAGE:  # a query's random reads would otherwise each miss the TLB
            with contextlib.suppress(AttributeError, OSError):
                pages.madvise(mmap.MADV_HUGEPAGE)
        raw = np.frombuffer(pages, np.uint8)
    start = -raw.ctypes.data % alignment
    return raw[start : start + size].view(dtype).reshape(shape)


def with_room(array: NDArray[Any], used: int, needed: int) -> NDArray[Any]:
    """`array`, or a longer copy of its first `used` rows. Rows never written take no memory."""
    if needed <= len(array):
        return array
    try:
        longer = zeros((2 * needed, *array.shape[1:]), array.dtype.type)
    except MemoryError:  # a limit on address space counts the spare rows too
        longer = zeros((needed + needed // 8, *array.shape[1:]), array.dtype.type)
    longer[:used] = array[:used]
    return longer


def machine_bytes() -> int:
    """The memory of this machine, or of the container if that is less."""
    total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with contextlib.suppress(OSError, ValueError):
        return min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return total
