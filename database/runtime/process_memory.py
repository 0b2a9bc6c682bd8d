"""This process's memory: how much it has, and giving back what it has freed."""

import ctypes
import gc
import os
import resource
import sys

# For the GNU C library's heap: each setting's variable, its number in malloc.h, and its value.
HEAP_SETTINGS = (
    ("MALLOC_ARENA_MAX", -8, 1),
    # The next write would only fetch the pages of the last again, which costs a load a fifth.
    ("MALLOC_TRIM_THRESHOLD_", -1, 64 << 20),
    ("MALLOC_MMAP_THRESHOLD_", -3, 16 << 20),
)


def resident_and_private_bytes() -> tuple[int, int]:
    """Private bytes leave out the pages of files. Except on Linux, both are the peak."""
    if sys.platform == "linux":
        with open("/proc/self/statm", "rb", buffering=0) as file:
            resident, of_files = (int(n) * resource.getpagesize() for n in file.read().split()[1:3])
        return resident, resident - of_files
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss  # macOS gives bytes
    return peak, peak


def give_back_freed_memory() -> None:
    """The GNU C library keeps freed memory for later, unless it is told not to."""
    gc.collect()
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


def use_one_heap() -> None:
    """Call before threads start. The GNU C library would otherwise give each a heap of its own.

    It cannot be told to give back the free end of those, which reaches tens of megabytes each.
    Threads seldom wait for the one heap, as most allocate only under the interpreter lock.
    """
    library = ctypes.CDLL(None)
    for variable, number, value in HEAP_SETTINGS:
        if hasattr(library, "gnu_get_libc_version") and variable not in os.environ:
            os.environ[variable] = str(value)  # for the processes that this one starts
            library.mallopt(number, value)
