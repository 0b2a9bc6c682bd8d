"""Runs the benchmarks, and exits with 1 if a target is missed. Leave the machine idle meanwhile."""

import argparse
import sys
from collections.abc import Callable, Sequence
from functools import partial

from . import (
    answers,
    backups,
    calibration,
    costs,
    disk,
    end_to_end,
    expiry,
    filtered,
    fuzzy,
    keywords,
    limits,
    neighbour_graph,
    regression,
    servers,
    speed,
    toolkit,
)
from .datasets import NAMES
from .report import Targets, machine

PARTS: dict[str, Callable[[Sequence[str], Targets], None]] = {
    "tuned": speed.tuned,
    "speed": speed.run,
    "costs": costs.run,
    "scaling": costs.scaling,
    "servers": servers.run,
    "busy": servers.busy,
    "end-to-end": end_to_end.run,
    "recall": calibration.run,
    "recall-float16": partial(calibration.run, dtype="float16"),
    "recall-quick": partial(calibration.run, quick=True),
    "disk": disk.run,
    "expiry": expiry.run,
    "backups": backups.run,
    "limits": limits.run,
    "filters": filtered.run,
    "keywords": keywords.run,
    "fuzzy": fuzzy.run,
    "answers": answers.run,
    "collisions": toolkit.collisions,
    "near": toolkit.near,
    "duplicates": toolkit.duplicates,
    "graph": neighbour_graph.graphs,
    "umap": neighbour_graph.umap,
    "fit": regression.run,
}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument(
        "--data",
        nargs="+",
        default=NAMES,
        help=f"any of {', '.join(NAMES)}, or ann-benchmarks HDF5 files. "
        "A part that uses one set takes the first.",
    )
    flags, targets = parser.parse_args(), Targets()
    if unknown := set(flags.parts) - set(PARTS):
        parser.error(f"no part is called {unknown.pop()!r}")
    print(machine())
    for part in flags.parts or [name for name in PARTS if name != "recall-quick"]:
        PARTS[part](flags.data, targets)
    sys.exit(targets.show() > 0)


if __name__ == "__main__":
    main()
