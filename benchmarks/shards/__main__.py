"""Measures shards on a local Dask cluster, and exits with 1 if a target is missed. Linux only.

It runs on two cores however many there are, and needs the extras test, postgres and dask.
"""

import argparse
import os
import subprocess
import sys
from collections.abc import Callable

from ..datasets import load
from ..report import Targets, machine
from . import costs


def tests(*arguments: str) -> Callable[[Targets], None]:
    def run(targets: Targets) -> None:
        status = subprocess.call([sys.executable, "-m", "pytest", "-q", *arguments])
        targets.at_most("Tests failed", status != 0, 0)

    return run


PARTS: dict[str, Callable[[Targets], None]] = {
    "text": lambda targets: costs.batches(load("wordnet"), targets),
    "trip": lambda _: costs.trip(),
    "api": tests(
        "--shards=2",
        "--ignore=tests/database/shards",
        "tests/database",
        "tests/server",
        "tests/client",
        "tests/ingest",
        "tests/cli",
    ),
    "faults": tests(
        "-s",
        "--kills=24",
        "tests/database/shards/test_losses.py",
        "tests/database/shards/long/test_faults.py",
    ),
}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.shards", description=__doc__)
    parser.add_argument("part", choices=["size", *PARTS])
    parser.add_argument("--points", type=int, default=costs.POINTS, help="for size")
    flags, targets = parser.parse_args(), Targets()
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    print(machine(), flush=True)
    if flags.part == "size":
        costs.size(costs.generated(flags.points), targets)
    else:
        PARTS[flags.part](targets)
    sys.exit(targets.show() > 0)


if __name__ == "__main__":
    main()
