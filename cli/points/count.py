"""`orthoplex count`: prints how many points a collection has, or how many match a filter."""

import argparse

from .. import flags
from ..terminal import print_json


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declares the collection and the filter."""
    flags.add_collection(parser)
    flags.add_filter(parser)


def run(args: argparse.Namespace) -> int:
    """Prints the bare number, for a script to read, and returns the exit status."""
    with flags.connected(args) as client:
        count = client.count(args.collection, filter=args.filter)
    print_json({"count": count} if args.json else count)
    return 0
