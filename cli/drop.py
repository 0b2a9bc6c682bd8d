"""`orthoplex drop`: deletes a collection and its points for good."""

import argparse
from dataclasses import asdict

from . import flags
from .terminal import confirm, counted, print_json, printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declares the collection, and --yes."""
    flags.add_collection(parser)
    flags.add_yes(parser)


def run(args: argparse.Namespace) -> int:
    """Says what it would destroy, and asks. Returns the exit status."""
    name = args.collection
    with flags.connected(args) as client:
        found = client.get_collection(name)
        if found.name != name:  # either might be meant, and only one can be undone
            raise ValueError(
                f"{name!r} is an alias of {found.name!r}. Drop the collection by its own name,"
                f" or remove the alias with: orthoplex alias --unset {name}"
            )
        if not args.yes:
            confirm(f"Drop {name!r} and its {counted(found.count, 'point')}")
        dropped = client.drop_collection(name)
    if args.json:
        print_json(asdict(dropped))
    else:
        print(printable(f"Dropped {name!r} and its {counted(dropped.count, 'point')}."))
    return 0
