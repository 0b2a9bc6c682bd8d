"""The `orthoplex` command. It exits with 0 when done, 1 on a fault, 2 on wrong usage, 130 on ^C."""

import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module

import click

from .passwords import show_wrong_usage

# Each module has a Click command called `run`, which may return an exit status.
COMMANDS = {
    "serve": ("server.serve", "Start the server."),
    "ingest": ("ingest.command", "Load vectors, documents or a Postgres table into a collection."),
    "export": ("export", "Write a collection as JSONL or Parquet."),
    "collections": ("collections", "List the collections, or describe one."),
    "query": ("query", "Search by a question, a vector, a stored point or words."),
    "count": ("points.count", "Count the points, or those that match a filter."),
    "get": ("points.get", "Show points by their ids."),
    "duplicates": ("points.duplicates", "List points that lie close to each other."),
    "delete": ("points.delete", "Delete points by id or by filter."),
    "drop": ("drop", "Delete a collection and its points."),
    "alias": ("alias", "List, set or remove aliases."),
    "token": ("token", "Make a token for some collections or points."),
    "evaluate": ("evaluate", "Measure recall and latency on a collection."),
    "tune": ("tune", "Fit the effort of a search to a collection's queries."),
    "rebuild": ("rebuild", "Build a collection's index anew."),
    "backup": ("server.backup", "Copy a database's collections to a file or s3://BUCKET/NAME."),
    "restore": (
        "server.restore",
        "Load a backup, from a file or s3://BUCKET/NAME, into a database.",
    ),
    "plan": ("plan", "Work out index settings for the (R, c) near-neighbour query."),
}
SETTINGS = {"help_option_names": ["-h", "--help"], "show_default": True, "max_content_width": 100}


class Commands(click.Group):
    """Imports only the module of the command in use."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        module, summary = COMMANDS[cmd_name]
        command: click.Command = import_module(f".{module}", __package__).run
        command.help = summary
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, summary) for name, (_, summary) in COMMANDS.items()])


@click.group(cls=Commands, context_settings=SETTINGS)
@click.version_option(package_name="orthoplex", message="orthoplex %(version)s")
def orthoplex() -> None:
    """A nearest-neighbour server: ask for a recall and get it."""


def main(argv: Sequence[str] | None = None) -> int:
    """Runs the command that `argv` names, by default the process's own. Returns the exit status.

    Click's own `main` would show passwords, and exit with 1 for Ctrl-C and for a closed pipe.
    """
    words = list(sys.argv[1:] if argv is None else argv)
    if isinstance(sys.stdout, io.TextIOWrapper):  # an id may hold what the terminal cannot show
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with orthoplex.make_context("orthoplex", [*words]) as context:
            status: int = orthoplex.invoke(context) or 0
        sys.stdout.flush()
    except click.exceptions.Exit as done:
        return done.exit_code
    except click.UsageError as error:
        show_wrong_usage(error, words)
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # as after `| head`; Python would complain again as it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except Exception as error:
        from .terminal import FAULTS, print_error  # which `serve` starts sooner without

        if not isinstance(error, FAULTS):
            raise
        print_error(error)
        return 1
    return status
