"""The flags that `orthoplex ingest` has for a table. This file works without the driver."""

import argparse
import re

from ...client.errors import OrthoplexError

URL = re.compile(r"postgres(?:ql)?(?:\+\w+)?://")  # with a driver's name, as SQLAlchemy writes it
_FOR_TABLES = ("table", "query", "follow", "unfollow", "prune")
_FOR_FILES = (
    "format",
    "records",
    "dtype",
    "encoding",
    "delimiter",
    "decimal",
    "header",
    "metadata",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declares the flags that go with a Postgres URL."""
    group = parser.add_argument_group("with a postgres:// URL in place of the files")
    source, mode = (group.add_mutually_exclusive_group().add_argument for _ in range(2))
    source("--table", metavar="NAME", help="the table or view, as items or shop.items")
    source("--query", metavar="SQL", help="a SELECT to load in place of a table")
    mode("--follow", action="store_true", help="then keep the collection in step with the table")
    mode("--unfollow", action="store_true", help="remove what --follow created in the database")
    group.add_argument("--prune", action="store_true", help="delete points that the table lacks")


def is_wanted(args: argparse.Namespace) -> bool:
    """Whether the command is about a table and not about files."""
    return any(getattr(args, flag) not in (None, False) for flag in _FOR_TABLES)


def run(args: argparse.Namespace) -> int:
    """Checks that the flags go together, and does what they ask. Returns the exit status."""
    if len(args.files) > 1 or not URL.match(args.files[0]):
        flag = next(flag for flag in _FOR_TABLES if getattr(args, flag) not in (None, False))
        raise ValueError(f"--{flag} goes with one URL, as postgres://USER@HOST/DATABASE")
    for flag in _FOR_FILES:
        if getattr(args, flag) is not None:
            raise ValueError(f"--{flag} is for files, and means nothing for a table")
    if args.named_vectors or args.no_vectors:
        raise ValueError("--named-vector and --no-vectors are for files, and not for a table")
    if args.table is None and args.query is None and not args.unfollow:
        raise ValueError("say what to load, with --table or --query")
    if args.follow and args.query is not None:
        raise ValueError(
            "--follow needs --table. To bring a query up to date, load it with --prune"
        )
    if args.follow and args.row_numbers:
        raise ValueError("--follow finds a row by its key, so it cannot go with --row-numbers")
    try:
        import psycopg  # noqa: F401
    except ImportError:
        raise OrthoplexError(
            "reading from Postgres needs its driver, which is in the extra 'postgres': "
            "pip install '.[postgres]'"
        ) from None
    from . import table as jobs

    return jobs.run(args)
