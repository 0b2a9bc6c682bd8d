"""`orthoplex rebuild`: has the server build a collection's index anew."""

import argparse
from concurrent.futures import wait

from ..ingest.background import in_background
from . import flags
from .collections import describe
from .terminal import note, showing_progress

POLL_SECONDS = 0.25


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declares the flags that give the new settings and say whether to wait."""
    flags.add_collection(parser)
    parser.add_argument(
        "--index",
        type=flags.json_object,
        metavar="JSON",
        help="new settings, such as '{\"tables\": 32}'; with '{}' the server chooses them all",
    )
    parser.add_argument("--no-wait", action="store_true", help="return once it has started")


def run(args: argparse.Namespace) -> int:
    """Shows the rebuild's progress, then describes the collection. Returns the exit status."""
    name = args.collection
    with flags.connected(args) as client, showing_progress("Rebuilding") as update:
        # Only the request that waits can tell this rebuild's end and outcome from another's.
        answer = in_background(
            lambda: client.rebuild(name, index=args.index, wait=not args.no_wait)
        )
        try:
            while not wait([answer], POLL_SECONDS).done:
                update(client.get_collection(name).index.progress, "")
        except KeyboardInterrupt:
            note("The rebuild goes on in the server.")
            raise
    describe(answer.result(), args.json)
    return 0
