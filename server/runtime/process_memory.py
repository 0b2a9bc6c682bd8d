"""This process's memory: how much it has, and giving back what it has freed."""

import ctypes
import gc
import resource
import sys


def resident_and_private_bytes() -> tuple[int, int]:
    """The second leaves out the pages of files. Only Linux tells; elsewhere both are the peak."""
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
