"""One stretch of addresses whose first part is files, and whose rest is this process's own memory.

So an array that only grows can be mostly on disk, and still be one array to a kernel. The files are
mapped read-only: every process shares their pages, and the system may drop them. Python's `mmap`
cannot place a mapping at a given address, so this calls the C library.
"""

import ctypes
import mmap
import os
import sys
import threading
import time
import weakref
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

HUGE_PAGE = 2 << 20  # bytes, on x86-64
FILE_UNIT = 64 << 10  # a file's size is a multiple of this, which is one of every page size
MAP_FIXED = 0x10  # on Linux, macOS and the BSDs alike
AHEAD_BYTES = 128 << 10  # asked for in one call; Linux may cut a longer request short
SAMPLED_PAGES = 32  # to tell whether the files are in memory
MAPPINGS_LIMIT = Path("/proc/sys/vm/max_map_count")
SPARE_MAPPINGS = 256  # that the work which failed may have freed since

_libc = ctypes.CDLL(None, use_errno=True)
_SPAN: list[Any] = [ctypes.c_void_p, ctypes.c_size_t]
_libc.mmap.restype = ctypes.c_ssize_t
_libc.mmap.argtypes = [*_SPAN, ctypes.c_int, ctypes.c_int, ctypes.c_int, ctypes.c_int64]
_libc.mprotect.argtypes = _libc.madvise.argtypes = [*_SPAN, ctypes.c_int]
_libc.munmap.argtypes = _SPAN
_libc.mincore.argtypes = [*_SPAN, ctypes.c_char_p]


class PageFile(Protocol):
    """An open file that nobody writes to any more."""

    @property
    def descriptor(self) -> int:
        """Stays open for as long as this object lives."""

    @property
    def size(self) -> int:
        """A multiple of FILE_UNIT."""


class Pages:
    """`size` bytes that begin with the `files`, one after another. The rest is zeros.

    Writing to the part that is files ends the process, so only finished values go there.
    """

    def __init__(self, size: int, files: Sequence[PageFile] = (), at_random: bool = False) -> None:
        self.size, self.at_random = size, at_random  # `at_random`: a query reads little of it
        self.files: tuple[PageFile, ...] = ()
        self.filed = 0  # bytes
        self._cached_until = 0.0
        self.lock = threading.Lock()  # held by whoever moves more of it to files
        # Addresses that cannot be written count against no limit on memory.
        slack = HUGE_PAGE if size >= 2 * HUGE_PAGE else 0
        length = size + -size % mmap.PAGESIZE
        flags = mmap.MAP_PRIVATE | mmap.MAP_ANON
        start = _checked(_libc.mmap(None, length + slack, 0, flags, -1, 0), size)
        self.address = start + (-start % slack if slack else 0)
        if slack:  # or either end would be one more mapping, of which a process has only so many
            _libc.munmap(start, self.address - start)
            _libc.munmap(self.address + length, start + slack - self.address)
        weakref.finalize(self, _libc.munmap, self.address, length).atexit = False
        self.replace(0, files)
        own = self.address + self.filed, size - self.filed
        _checked(_libc.mprotect(*own, mmap.PROT_READ | mmap.PROT_WRITE), own[1])
        if slack and hasattr(mmap, "MADV_HUGEPAGE"):
            _libc.madvise(*own, mmap.MADV_HUGEPAGE)  # or a query's reads would each miss the TLB

    @property
    def __array_interface__(self) -> dict[str, Any]:
        return {
            "version": 3,
            "shape": (self.size,),
            "typestr": "|u1",
            "data": (self.address, False),
        }

    @classmethod
    def under(cls, array: NDArray[Any]) -> "Pages | None":
        """The pages at whose start the array begins, if there are any."""
        owner: object = array
        while isinstance(owner, np.ndarray):
            owner = owner.base
        if (
            isinstance(owner, cls)
            and array.flags.c_contiguous
            and array.ctypes.data == owner.address
        ):
            return owner
        return None

    def files_within(self, size: int) -> tuple[PageFile, ...]:
        """Those that hold nothing past the first `size` bytes."""
        files = self.files
        ends = np.cumsum([file.size for file in files])
        return files[: int(np.searchsorted(ends, size, "right"))]

    def replace(self, kept: int, files: Sequence[PageFile]) -> None:
        """Maps `files` after the first `kept`, in place of the same bytes. Readers cannot tell."""
        offset = sum(file.size for file in self.files[:kept])
        for file in files:
            place = self.address + offset, file.size
            flags = mmap.MAP_SHARED | MAP_FIXED
            if _libc.mmap(*place, mmap.PROT_READ, flags, file.descriptor, 0) == -1:
                raise OSError(
                    number := ctypes.get_errno(), mappings_used_up() or os.strerror(number)
                )
            offset += file.size
            self.filed = max(self.filed, offset)
        self.files = (*self.files[:kept], *files)
        if self.at_random:
            self.read_at_random()

    def read_at_random(self) -> None:
        """From now on, a page that is not in memory is read alone, and not with those around it."""
        self.at_random = True
        self.advise(mmap.MADV_RANDOM)

    def advise(self, advice: int) -> None:
        _libc.madvise(self.address, self.filed, advice)

    def read_ahead(self, start: int, stop: int) -> None:
        """Starts reading those bytes from the disk together, and not a page at a time."""
        for offset in range(start - start % FILE_UNIT, min(stop, self.filed), AHEAD_BYTES):
            size = min(AHEAD_BYTES, self.filed - offset)
            _libc.madvise(self.address + offset, size, mmap.MADV_WILLNEED)

    def was_cached(self) -> bool:
        """As `is_cached`, which takes some 60 µs; but a yes stands for a second."""
        if (now := time.monotonic()) >= self._cached_until and self.is_cached():
            self._cached_until = now + 1
        return now < self._cached_until

    def is_cached(self) -> bool:
        """Whether nearly all of the files' pages are in memory now."""
        answer, found = ctypes.create_string_buffer(1), 0
        pages = self.filed // mmap.PAGESIZE
        for page in (
            np.linspace(0, pages - 1, SAMPLED_PAGES, dtype=np.int64).tolist() if pages else ()
        ):
            _libc.mincore(self.address + page * mmap.PAGESIZE, 1, answer)
            found += answer.raw[0] & 1
        return not pages or found >= SAMPLED_PAGES - 1


def most_mappings() -> int:
    """How many a process may have. Only Linux sets a limit."""
    try:
        return int(MAPPINGS_LIMIT.read_text())
    except (OSError, ValueError):
        return sys.maxsize


def mappings_used_up() -> str | None:
    """Says so, if that and not a lack of memory is why an allocation has failed."""
    most = most_mappings()
    with suppress(OSError, MemoryError), open("/proc/self/maps", "rb") as mappings:
        if sum(1 for _ in mappings) > most - SPARE_MAPPINGS:
            return f"the process has {most:,} memory mappings, its limit; raise vm.max_map_count"
    return None


def _checked(result: int, size: int) -> int:
    if result == -1:
        cause = mappings_used_up() or os.strerror(ctypes.get_errno())
        raise MemoryError(f"no memory for {size >> 20:,} MiB more: {cause}")
    return result
