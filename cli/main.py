"""The `orthoplex` command. It exits with 0 when done, 1 on a fault, 2 on wrong usage, 130 on ^C."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import version

from ..client.errors import OrthoplexError
from .terminal import print_error

# Each module has `add_arguments(parser)` and `run(args) -> int`. Only the one in use is imported.
COMMANDS = {
    "serve": (".server.serve", "Start the server."),
    "ingest": (
        ".ingest.command",
        "Load files of vectors, or a Postgres table, into a collection.",
    ),
    "export": (".export", "Write a collection as JSONL or Parquet."),
    "collections": (".collections", "List the collections, or describe one."),
    "query": (".query", "Search by a vector, a stored point or words."),
    "count": (".points.count", "Count the points, or those that match a filter."),
    "get": (".points.get", "Show points by their ids."),
    "duplicates": (".points.duplicates", "List points that lie close to each other."),
    "delete": (".points.delete", "Delete points by id or by filter."),
    "drop": (".drop", "Delete a collection and its points."),
    "alias": (".alias", "List, set or remove aliases."),
    "token": (".token", "Make a token for some collections or points."),
    "evaluate": (".evaluate", "Measure recall and latency on a collection."),
    "rebuild": (".rebuild", "Build a collection's index anew."),
    "backup": (".server.backup", "Copy a database's collections to a file."),
    "restore": (".server.restore", "Load a backup into a database."),
    "plan": (".plan", "Work out index settings for the (R, c) near-neighbour query."),
}
PARSER = ".parser"


def main(argv: Sequence[str] | None = None) -> int:
    """Runs the command that `argv` names, by default the process's own. Returns the exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    if isinstance(sys.stdout, io.TextIOWrapper):  # an id may hold what the terminal cannot show
        sys.stdout.reconfigure(errors="backslashreplace")
    if not words:
        _parser(None).print_help(sys.stderr)
        return 2
    try:
        args = _parser(words[0]).parse_args(words)
        status: int = args.run(args)
        sys.stdout.flush()
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # as after `| head`; Python would complain again as it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (OrthoplexError, ValueError, OSError) as error:
        print_error(error)
        return 1
    return status


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    parser: argparse.ArgumentParser = import_module(PARSER, __package__).Parser(
        prog="orthoplex", description="A nearest-neighbour server: ask for a recall and get it."
    )
    parser.add_argument("--version", action="version", version=f"orthoplex {version('orthoplex')}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, (module, summary) in COMMANDS.items():
        # A shortened flag would stop working on the day that a similar one is added.
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if name == chosen:
            implementation = import_module(module, __package__)
            implementation.add_arguments(command)
            command.set_defaults(run=implementation.run)
    return parser
