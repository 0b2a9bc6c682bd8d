"""`orthoplex alias`: lists the aliases, or changes some of them in one step."""

import argparse

from . import flags
from .terminal import note, print_json, print_table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declares the changes. With none, it only lists."""
    parser.add_argument(
        "--set",
        action="append",
        nargs=2,
        metavar=("ALIAS", "COLLECTION"),
        help="make an alias, or move it; may repeat",
    )
    parser.add_argument("--unset", action="append", metavar="ALIAS", help="remove one; may repeat")
    flags.add_server(parser)


def run(args: argparse.Namespace) -> int:
    """Prints the aliases as they are afterwards, and returns the exit status."""
    wanted: dict[str, str] = {}
    for alias, collection in args.set or ():
        if wanted.setdefault(alias, collection) != collection:
            raise ValueError(f"--set gives {alias!r} two collections")
    with flags.connected(args) as client:
        aliases = client.list_aliases()
        if unknown := [alias for alias in args.unset or () if alias not in aliases]:
            raise ValueError(f"there is no alias {unknown[0]!r}")
        if wanted or args.unset:
            aliases = client.change_aliases(set=wanted or None, unset=args.unset)
    if args.json:
        print_json({"aliases": aliases})
    elif aliases:
        print_table(["alias", "collection"], aliases.items())
    else:
        note("There are no aliases. Make one with: orthoplex alias --set ALIAS COLLECTION")
    return 0
