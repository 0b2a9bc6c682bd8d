"""`orthoplex query`: shows the points that a vector, a stored point or some words find."""

import argparse
import sys
from dataclasses import asdict
from typing import Any

from ..client.long_integers import to_json
from ..client.results import Hit, Neighbours
from ..ingest.files.records.vector_cells import value_of
from . import flags
from .terminal import note, print_json, print_table

# The flags that are sent as they stand, under their own names.
_OPTIONS = """like unlike using recall exact filter max_distance offset fields fusion group_by
    group_size diversity"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declares the flags of one query, which needs --text, or one of --id, --vector and --like."""
    sought = parser.add_argument_group("what to look for")
    add, either = sought.add_argument, sought.add_mutually_exclusive_group().add_argument
    either("--id", help="a stored point, which is left out of its own answer")
    either("--vector", help="such as '[0.1, -0.2]' or '{\"7\": 0.5}', or - to read standard input")
    either("--like", action="append", metavar="ID", help="near the mean of these; may repeat")
    add("--unlike", action="append", metavar="ID", help="and away from these; may repeat")
    add(
        "--text",
        action="append",
        nargs=2,
        metavar=("FIELD", "WORDS"),
        help="search a field by BM25, alone or fused with a vector; may repeat",
    )
    add = parser.add_argument
    flags.add_collection(parser)
    flags.add_k(parser)
    flags.add_using(parser)
    add("--recall", type=float, default=0.95, help="the share of them to find (default 0.95)")
    add("--exact", action="store_true", help="measure the distance to every point")
    flags.add_filter(parser)
    add("--max-distance", type=float, metavar="D", help="leave out hits farther than this")
    add("--fusion", choices=("rrf", "dbsf"), help="how a vector and words are fused (default rrf)")
    add("--group-by", metavar="FIELD", help="-k then counts the values of this field")
    add("--group-size", type=flags.whole_number(1), metavar="N", help="the most hits of a group")
    add("--diversity", type=float, metavar="D", help="from 0 to 1: prefer hits that differ")
    add("--offset", type=flags.whole_number(0), metavar="N", help="skip so many hits, or groups")
    flags.add_fields(parser)
    parser.set_defaults(wrong_usage=parser.error)


def run(args: argparse.Namespace) -> int:
    """Prints the hits, best first, and how they were found. Returns the exit status."""
    if all(given is None for given in (args.id, args.vector, args.like, args.text)):
        args.wrong_usage("one of the arguments --id --vector --like --text is required")
    written = sys.stdin.read() if args.vector == "-" else args.vector
    vector = None if written is None else value_of(written)
    options = {name: getattr(args, name) for name in _OPTIONS.split()}
    for field, words in args.text or ():
        texts = options.setdefault("text", {})
        texts[field] = f"{texts[field]} {words}" if field in texts else words
    with flags.connected(args) as client:
        found = client.query(args.collection, vector, id=args.id, k=args.k, **options)
    if args.json:
        print_json({"hits": list(map(_fields, found)), "stats": asdict(found.stats)})
        return 0
    _print_hits(found, args)
    stats = found.stats
    note(
        f"plan {stats.plan}, {stats.probes:,} probes, {stats.candidates:,} candidates, "
        f"expected recall {stats.expected_recall:.3f}"
    )
    return 0


def _fields(hit: Hit) -> dict[str, Any]:
    fields = {name: getattr(hit, name) for name in ("id", "distance", "score", "group", "metadata")}
    return {name: value for name, value in fields.items() if value is not None}


def _print_hits(found: Neighbours, args: argparse.Namespace) -> None:
    measure = "score" if args.text or any(hit.distance is None for hit in found) else "distance"
    shown = ["group"] * (args.group_by is not None) + ["metadata"]
    rows = (
        [hit.id, f"{getattr(hit, measure):#.5g}"]
        + [to_json(getattr(hit, name), ensure_ascii=False) for name in shown]
        for hit in found
    )
    print_table(["id", measure, *shown], rows, right=measure)
