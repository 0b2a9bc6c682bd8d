"""The flags that several commands take."""

import argparse
import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from ..client.address import DEFAULT_URL
from ..client.clients import Client
from ..client.long_integers import from_json
from .terminal import note

METRICS = ("cosine", "l2", "dot", "l1")
RETRIES = 12  # about a minute in all, which outlasts a server's restart
FIRST_RETRIES = 3  # a server that has not answered yet is more likely absent than restarting


def add_server(parser: argparse.ArgumentParser) -> None:
    """Adds --url, --retries and --json, for a command that talks to a server."""
    parser.add_argument("--url", help=f"the server (default {DEFAULT_URL}; ORTHOPLEX_URL)")
    parser.add_argument(
        "--retries",
        type=whole_number(0),
        metavar="N",
        help=f"how often to repeat a request that fails (default {RETRIES})",
    )
    add_json(parser)


def add_collection(parser: argparse.ArgumentParser) -> None:
    """Adds a required --collection, and the flags of `add_server`."""
    parser.add_argument("--collection", required=True, metavar="NAME", help="the collection")
    add_server(parser)


def add_json(parser: argparse.ArgumentParser) -> None:
    """Adds --json, with which a command prints its result for a program to read."""
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def add_filter(parser: argparse._ActionsContainer) -> None:
    """Adds --filter, whose value is parsed into a dict."""
    example = '{"year": {"$gte": 1990}}'
    parser.add_argument(
        "--filter", type=json_object, metavar="JSON", help=f"only points that match, as '{example}'"
    )


def add_ids(parser: argparse._ActionsContainer, required: bool = False) -> None:
    """Adds --id, whose value is a list."""
    text = "the points' ids; may repeat"
    parser.add_argument("--id", nargs="+", action="extend", required=required, help=text)


def add_fields(parser: argparse.ArgumentParser) -> None:
    """Adds --fields, the paths of the metadata to show."""
    text = "show only this metadata"
    parser.add_argument("--fields", nargs="+", action="extend", metavar="FIELD", help=text)


def add_yes(parser: argparse.ArgumentParser) -> None:
    """Adds --yes, for a command that destroys data."""
    parser.add_argument("-y", "--yes", action="store_true", help="do not ask first")


def add_k(parser: argparse.ArgumentParser) -> None:
    """Adds -k, the number of neighbours that a query asks for."""
    parser.add_argument(
        "-k", "--k", type=whole_number(1), default=10, help="how many neighbours (default 10)"
    )


def add_using(parser: argparse.ArgumentParser) -> None:
    """Adds --using, which names one of a collection's vectors."""
    parser.add_argument(
        "--using", metavar="NAME", help="the vector (default: the unnamed or the only one)"
    )


def whole_number(least: int, most: int = sys.maxsize) -> Callable[[str], int]:
    """An argparse type for whole numbers in a range. They may be written as 1,000 or 1_000."""

    def parse(text: str) -> int:
        digits = text.replace(",", "").replace("_", "")
        if not (digits.isdecimal() and least <= int(digits) <= most):
            bound = f"{least} or more" if most == sys.maxsize else f"from {least} to {most:,}"
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number {bound}")
        return int(digits)

    return parse


def json_object(text: str) -> dict[str, Any]:
    """An argparse type for a JSON object, whose integers may have any length."""
    try:
        value = from_json(text)
    except (ValueError, RecursionError) as error:
        raise argparse.ArgumentTypeError(f"{text!r} is not valid JSON: {error}") from None
    if not isinstance(value, dict):
        raise argparse.ArgumentTypeError(f"{text!r} is not a JSON object")
    return value


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        """Shows a record of the client's log, such as a retry, on standard error."""
        note(record.getMessage())


@contextmanager
def connected(args: argparse.Namespace) -> Iterator[Client]:
    """A client of a server that has answered once. Its retries are shown."""
    given = args.retries is not None
    with Client(args.url, retries=args.retries if given else FIRST_RETRIES) as first:
        first.health()
    log, notes = logging.getLogger("orthoplex.client"), _Notes()
    log.setLevel(logging.INFO)
    log.addHandler(notes)
    try:
        with Client(args.url, retries=args.retries if given else RETRIES) as client:
            yield client
    finally:
        log.removeHandler(notes)
