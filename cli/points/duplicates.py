"""`orthoplex duplicates`: lists the points that lie close to each other."""

import argparse
from dataclasses import asdict

from ...client.long_integers import to_json
from .. import flags
from ..terminal import counted, note, print_json, print_table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declares how close is close, and which points to compare."""
    add = parser.add_argument
    flags.add_collection(parser)
    add("--radius", type=float, required=True, metavar="D", help="the greatest distance of a pair")
    add("--groups", action="store_true", help="list the sets that the pairs connect")
    add("--limit", type=flags.whole_number(1), metavar="N", help="the most pairs, or groups")
    add("--recall", type=float, default=0.95, help="the share of them to find (default 0.95)")
    flags.add_using(parser)
    flags.add_filter(parser)


def run(args: argparse.Namespace) -> int:
    """Prints the nearest pairs or the largest groups first, and returns the exit status."""
    options = {name: getattr(args, name) for name in ("recall", "limit", "filter", "using")}
    with flags.connected(args) as client:
        found = client.duplicates(args.collection, args.radius, groups=args.groups, **options)
    kind, listed = ("group", found.groups) if args.groups else ("pair", [*map(asdict, found.pairs)])
    if args.json:
        print_json({f"{kind}s": listed, "truncated": found.truncated})
        return 0
    if found.groups:
        rows = ([f"{len(ids):,}", to_json(ids, ensure_ascii=False)] for ids in found.groups)
        print_table(["points", "ids"], rows, right="points")
    elif found.pairs:
        rows = ([pair.a, pair.b, f"{pair.distance:#.5g}"] for pair in found.pairs)
        print_table(["a", "b", "distance"], rows, right="distance")
    more = "; there are more, which a higher --limit shows" * found.truncated
    note(f"{counted(len(listed), kind)} within {args.radius:g}{more}.")
    return 0
