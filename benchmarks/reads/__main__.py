"""Times every kind of read and write beside Qdrant's own engine, `qdrant-edge-py`.

    python -m benchmarks.reads
    python -m benchmarks.reads --sizes 20000 --interfaces local --only tenant facets

Each request has new values, and a write comes before every tenth read. Exact answers must be the
same on every side. Where a read is approximate, Qdrant takes the least `hnsw_ef` that gives our
recall, or an exact search if that is quicker. Exits with 1 if a target is missed.
"""

import argparse
import gc
import itertools
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..cached_folders import copy_of
from ..report import Targets, machine
from . import folders, sides, tables
from .cases import FIRST_USES, READS, WRITES
from .data import SHAPES, Data
from .measuring import Result, Trial
from .sides import LOCAL, PEER, QDRANT_REST, REST, Side

INTERFACES = (LOCAL, REST, QDRANT_REST)


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--sizes", type=int, nargs="+", default=[20_000, 200_000, 2_000_000])
    add("--interfaces", nargs="+", choices=INTERFACES, default=INTERFACES)
    add(
        "--only",
        nargs="+",
        default=[""],
        metavar="PATTERN",
        help="the cases whose names match; or all of a part: first, reads, writes",
    )
    add("--no-peer", action="store_true")
    add("--peer-up-to", type=int, default=sys.maxsize, metavar="SIZE")
    add("--shape", choices=SHAPES, default="shop", help="'other' is for checking, not for tuning")
    add("--blocks", type=int, default=10, help="of a write and ten reads, for each case")
    add("--seconds", type=float, default=0.3, help="after which a case gets no further block")
    add("--rebuild", action="store_true", help="load our side again, in place of the cached one")
    add("--build-only", action="store_true", help="fill the cache, and time nothing")
    return parser.parse_args()


def _peer_folder(data: Data) -> Path:
    from .peer_folder import peers

    return peers(data)


@contextmanager
def _opened(name: str, folder: Path) -> Iterator[Side]:
    with copy_of(folder) as copy:
        if name == PEER:
            from . import peer

            opening = peer.opened(copy)
        else:
            opening = sides.opened(name, copy)
        with opening as side:
            yield side


def _measure(data: Data, built: dict[str, Path], options: argparse.Namespace) -> tables.Results:
    results, wanted = tables.Results(data.size), re.compile("|".join(options.only), re.IGNORECASE)
    parts = (
        ("first", FIRST_USES, results.first_uses, Trial.first_use),
        ("reads", READS, results.reads, Trial.check),
        ("reads", READS, results.reads, Trial.read),
        ("writes", WRITES, results.writes, Trial.write),
    )
    _ = data.stored
    gc.freeze()  # or the collector's walks over those points would count as a side's work
    for name, folder in built.items():
        print(f"Timing {name} at {data.size:,}", file=sys.stderr)
        with _opened(name, folder) as side:
            trial = Trial(data, name, side, options.blocks, options.seconds)
            for part, cases, found, measure in parts:
                for case in cases:
                    result = found.setdefault(case.name, Result())
                    if (part in options.only or wanted.search(case.name)) and trial.takes(case):
                        measure(trial, case, result)
    return results


def main() -> None:
    options, targets, measured = _options(), Targets(), []
    print(machine())
    for size in sorted(options.sizes):
        data = Data(SHAPES[options.shape], size)
        ours = folders.ours(data, options.rebuild)
        built = {name: ours for name in INTERFACES if name in options.interfaces}
        if not options.no_peer and size <= options.peer_up_to:
            built[PEER] = _peer_folder(data)
        if not options.build_only:
            measured.append(_measure(data, built, options))
            tables.show(measured[-1], targets)
    for small, large in itertools.pairwise(measured):
        tables.show_growth(small, large, targets)
    sys.exit(bool(measured) and targets.show() > 0)


if __name__ == "__main__":
    main()
