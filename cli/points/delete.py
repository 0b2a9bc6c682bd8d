"""`orthoplex delete`: deletes points by their ids, or those that match a filter."""

import argparse
from dataclasses import asdict

from .. import flags
from ..terminal import confirm, counted, print_json, printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declares which points to delete."""
    flags.add_collection(parser)
    either = parser.add_mutually_exclusive_group(required=True)
    flags.add_ids(either)
    flags.add_filter(either)
    flags.add_yes(parser)


def run(args: argparse.Namespace) -> int:
    """Says how many points it would delete, and asks. Returns the exit status."""
    name, ids = args.collection, args.id and list(dict.fromkeys(args.id))
    with flags.connected(args) as client:
        if not args.yes:
            collection = client.get_collection(name)
            count = client.count(name, filter={"$id": {"$in": ids}} if ids else args.filter)
            if not count:  # and none that is written meanwhile may go unasked
                return _report(args, {"count": 0, "version": collection.version})
            confirm(f"Delete {count:,} of the {counted(collection.count, 'point')} in {name!r}")
        return _report(args, asdict(client.delete(name, ids, filter=args.filter)))


def _report(args: argparse.Namespace, written: dict[str, int]) -> int:
    if args.json:
        print_json(written)
    else:
        print(printable(f"Deleted {counted(written['count'], 'point')} from {args.collection!r}."))
    return 0
