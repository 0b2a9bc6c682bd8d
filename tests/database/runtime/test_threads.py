"""Background work leaves a core to reads, and has it back once they stop."""

import os
import sys
from contextlib import closing

import pytest

from orthoplex.database.runtime import threads

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or threads.CORES < 2, reason="needs Linux and two cores"
)


def test_background_threads_keep_off_one_core_only_while_reads_come(monkeypatch):
    cores, priority = os.sched_getaffinity(0), threads.ReadPriority()
    with closing(threads.Background("test", 1, priority)) as pool:

        def after_a_read(seconds_in_force):
            monkeypatch.setattr(threads, "RECENT_SECONDS", seconds_in_force)
            priority.claim()
            return pool.submit(os.sched_getaffinity, 0).result()

        assert after_a_read(600) == cores - {min(cores)}
        assert after_a_read(0) == cores
    assert os.sched_getaffinity(0) == cores
