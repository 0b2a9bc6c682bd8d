"""`orthoplex get`: shows points by their ids."""

import argparse
from typing import Any

from ...client.long_integers import to_json
from ...client.results import Point
from ...client.routes.requests import Include
from ...client.vectors import SparseVector
from ...client.wire import dumps
from .. import flags
from ..terminal import note, print_json, print_table

NAMED_MISSING = 10  # ids, which fit on a line


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declares the ids, and what to show of each point."""
    flags.add_collection(parser)
    flags.add_ids(parser, required=True)
    flags.add_fields(parser)
    parser.add_argument("--vectors", action="store_true", help="show the vectors too")


def run(args: argparse.Namespace) -> int:
    """Prints the points that exist. The exit status is 1 if any does not."""
    ids = list(dict.fromkeys(args.id))
    with flags.connected(args) as client:
        include: Include | None = None if args.vectors else ["metadata"]
        points = client.get(args.collection, ids, include=include, fields=args.fields)
    items = [_item(point) for point in points]
    if args.json:
        print_json({"points": items})
    elif items:
        shown = [name for name in ("vector", "vectors") if any(name in item for item in items)]
        rows = (
            [item["id"], to_json(item["metadata"], ensure_ascii=False)]
            + [dumps(item.get(name)).decode() for name in shown]
            for item in items
        )
        print_table(["id", "metadata", *shown], rows)
    found = set(points.ids)
    if missing := [id for id in ids if id not in found]:
        named = ", ".join(map(repr, missing[:NAMED_MISSING]))
        more = f" and {len(missing) - NAMED_MISSING:,} more" * (len(missing) > NAMED_MISSING)
        note(f"orthoplex: {args.collection!r} has no point {named}{more}")
    return 1 if missing else 0


def _item(point: Point) -> dict[str, Any]:
    item: dict[str, Any] = {"id": point.id, "metadata": point.metadata}
    if point.vector is not None:
        item["vector"] = point.vector
    if point.vectors:
        item["vectors"] = {
            name: {"indices": value.indices, "values": value.values}
            if isinstance(value, SparseVector)
            else value
            for name, value in point.vectors.items()
        }
    return item
