"""A process has only so many mappings."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from orthoplex.index import memory

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")


@pytest.mark.parametrize("size", [memory.MAPPED, 5 << 20])
def test_an_array_takes_one_mapping_at_most(size):
    def mappings():
        return len(Path("/proc/self/maps").read_text().splitlines())

    before = mappings()
    arrays = [memory.zeros((size,), np.uint8) for _ in range(500)]
    assert mappings() - before < 1.2 * len(arrays)


USE_UP = """
import mmap, numpy
from orthoplex.index import memory
held = []
try:
    while True:
        held.append(mmap.mmap(-1, 1))
except OSError:
    del held[-20:]
try:
    held += [memory.zeros((5 << 20,), numpy.uint8) for _ in range(100)]
except MemoryError as error:
    print(error)
"""


@pytest.mark.long
def test_running_out_of_mappings_names_the_limit():
    assert "raise vm.max_map_count" in subprocess.getoutput(f"{sys.executable} -c '{USE_UP}'")
