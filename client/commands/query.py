"""`orthoplex query`: shows the neighbours of a vector or of a stored point."""

import argparse
import sys
from dataclasses import asdict

from ..files.cells import vector_of
from ..long_integers import to_json
from . import flags
from .terminal import note, print_json, print_table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declares the flags of one query, of which --id or --vector is required."""
    add, either = parser.add_argument, parser.add_mutually_exclusive_group(required=True)
    either.add_argument("--id", help="a stored point, which is left out of its own answer")
    either.add_argument("--vector", help="such as '[0.1, -0.2]', or - to read standard input")
    flags.add_collection(parser)
    flags.add_k(parser)
    add("--recall", type=float, default=0.95, help="the share of them to find (default 0.95)")
    add("--exact", action="store_true", help="measure the distance to every point")
    flags.add_filter(parser)
    add("--max-distance", type=float, metavar="D", help="leave out hits farther than this")


def run(args: argparse.Namespace) -> int:
    """Prints the hits, nearest first, and how they were found. Returns the exit status."""
    text = sys.stdin.read() if args.vector == "-" else args.vector
    vector = None if text is None else vector_of(text)
    options = {name: getattr(args, name) for name in ("recall", "exact", "filter", "max_distance")}
    with flags.connected(args) as client:
        found = client.query(args.collection, vector, id=args.id, k=args.k, **options)
    if args.json:
        hits = [{"id": h.id, "distance": h.distance, "metadata": h.metadata} for h in found]
        print_json({"hits": hits, "stats": asdict(found.stats)})
        return 0
    rows = (
        [hit.id, f"{hit.distance:#.5g}", to_json(hit.metadata, ensure_ascii=False)] for hit in found
    )
    print_table(["id", "distance", "metadata"], rows, right="distance")
    stats = found.stats
    note(
        f"plan {stats.plan}, {stats.probes:,} probes, {stats.candidates:,} candidates, "
        f"expected recall {stats.expected_recall:.3f}"
    )
    return 0
