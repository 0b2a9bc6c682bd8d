"""Measures memory and start-up against their targets, and exits with 1 if one is missed. Linux."""

import argparse
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from ..report import Targets, machine
from . import cold, edit, large, small, workers
from .data import BATCH, Clusters

POINTS, DIM = 3_000_000, 384


def _parts(count: int) -> dict[str, Callable[[Path, Targets], None]]:
    points = Clusters(count, DIM)
    return {
        "workers": workers.run,
        "edit": edit.run,
        "linked": partial(large.capped, points, link=True),
        "capped": partial(large.capped, points),
        "start": partial(large.start_up, points),
        "cold": partial(cold.run, points),
        "small": small.run,
    }


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.memory", description=__doc__)
    names = [*_parts(POINTS)]
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(names)}; by default all")
    parser.add_argument("--folder", type=Path, help="keeps the data for later runs; it takes 25 GB")
    parser.add_argument("--points", type=int, default=POINTS, help="of the large collection")
    flags, targets = parser.parse_args(), Targets()
    if unknown := set(flags.parts) - set(names):
        parser.error(f"no part is called {unknown.pop()!r}")
    if flags.points < 1 or flags.points % (10 * BATCH):
        parser.error(f"--points must be a multiple of {10 * BATCH:,}")
    print(machine(), flush=True)
    with tempfile.TemporaryDirectory() as temporary:
        for part in flags.parts or names:
            _parts(flags.points)[part](flags.folder or Path(temporary), targets)
    sys.exit(targets.show() > 0)


if __name__ == "__main__":
    main()
