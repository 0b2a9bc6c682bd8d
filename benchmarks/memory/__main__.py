"""Measures memory and start-up against their targets, and exits with 1 if one is missed. Linux."""

import argparse
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from ..report import Targets, machine
from . import cold, edit, large, small, workers

PARTS: dict[str, Callable[[Path, Targets], None]] = {
    "workers": workers.run,
    "edit": edit.run,
    "linked": partial(large.capped, link=True),
    "capped": large.capped,
    "start": large.start_up,
    "cold": cold.run,
    "small": small.run,
}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.memory", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument("--folder", type=Path, help="keeps the data for later runs; it takes 25 GB")
    flags, targets = parser.parse_args(), Targets()
    if unknown := set(flags.parts) - set(PARTS):
        parser.error(f"no part is called {unknown.pop()!r}")
    print(machine(), flush=True)
    with tempfile.TemporaryDirectory() as temporary:
        for part in flags.parts or PARTS:
            PARTS[part](flags.folder or Path(temporary), targets)
    sys.exit(targets.show() > 0)


if __name__ == "__main__":
    main()
