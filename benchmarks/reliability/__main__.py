"""Runs the long checks of crashes, faults and limits, and exits with 1 if one fails. Linux only."""

import argparse
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from ..report import Targets, machine
from . import limits

TESTS = Path(__file__).parents[2] / "tests"


def long_form(file: str, flag: str, targets: Targets, within: tuple[str, ...] = ()) -> None:
    """Runs tests whose short form is part of scripts/test."""
    command = [*within, sys.executable, "-m", "pytest", "-qs", str(TESTS / file), flag]
    targets.at_most(f"{file}: failed", subprocess.call(command) != 0, 0)


def outages(targets: Targets) -> None:
    """With a disk that really fills: a small one, mounted where only these tests see it."""
    with tempfile.TemporaryDirectory() as disk:
        mount = 'mount -t tmpfs -o size=32m none "$0" && exec "$@"'
        within = ("unshare", "--mount", "sh", "-c", mount, disk)
        long_form("database/collections/test_outages.py", f"--small-disk={disk}", targets, within)


PARTS: dict[str, Callable[[Targets], None]] = {
    "kills": partial(
        long_form, "database/collections/test_crashes.py", "--kills=50"
    ),  # with 1 worker, and 2
    "soak": partial(long_form, "database/collections/test_mixed_load.py", "--load-seconds=600"),
    "fuzz": partial(long_form, "server/rest/test_fuzzing.py", "--examples=500"),
    "outages": outages,
    "limits": limits.run,
}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.reliability", description=__doc__)
    parser.add_argument("part", choices=PARTS, help="outages needs root, to mount a disk")
    part, targets = parser.parse_args().part, Targets()
    print(machine(), flush=True)
    PARTS[part](targets)
    sys.exit(targets.show() > 0)


if __name__ == "__main__":
    main()
