"""What `backup` and `restore` both take."""

import click

from ..parsing import Run, argument, at_most_one, option, repeated
from ..target import Target
from . import flags


def shared(run: Run) -> Run:
    for flag in (
        repeated("--collection", "names", metavar="NAME", help="only this one"),
        flags.database,
        flags.data_dir,
        option("--url", metavar="URL", help="go through this server, and open no database"),
        argument("where", metavar="WHERE"),
    ):
        run = flag(run)
    return run


def server(url: str | None) -> Target | None:
    at_most_one("--url", "--data-dir")
    at_most_one("--url", "--database")
    if url == "":  # as an unset variable of the shell gives
        raise click.UsageError("--url takes no empty value")
    return None if url is None else Target(url, None, None, None)
