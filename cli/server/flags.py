"""Flags that take their defaults from variables, and the types of their values."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ...server.options import from_environment

TRUTH = dict.fromkeys(("1", "true", "yes", "on"), True) | dict.fromkeys(
    ("0", "false", "no", "off"), False
)


def variable_of(flag: str) -> str:
    """The name of the variable that gives a flag its default."""
    return "ORTHOPLEX_" + flag.removeprefix("--").replace("-", "_").upper()


def option(
    parser: argparse.ArgumentParser, flag: str, default: str | None, text: str, **details: Any
) -> None:
    """Adds a flag whose default is the variable ORTHOPLEX_<FLAG>, if that is set."""
    variable = variable_of(flag)
    # argparse passes a default that is a string through `type`, so variables are checked too.
    parser.add_argument(
        flag,
        default=from_environment(variable) or default,
        help=f"{text} (default {default}; {variable})" if default else f"{text} ({variable})",
        **details,
    )


def switch(parser: argparse.ArgumentParser, flag: str, text: str) -> None:
    """Adds an option that is on or off, and on if it is given bare."""
    option(parser, flag, "off", text, nargs="?", const=True, type=_truth, metavar="on|off")


def add_database(parser: argparse.ArgumentParser) -> None:
    """Adds the flags that say where the database is."""
    text = "the folder of the SQLite database and the snapshots"
    option(parser, "--data-dir", "orthoplex-data", text, type=path, metavar="DIR")
    option(parser, "--database", None, "a Postgres URL, to use in place of SQLite", metavar="URL")


def add_collections(parser: argparse.ArgumentParser) -> None:
    """Adds `--collection`, which may be repeated."""
    text = "only this collection; may be repeated"
    parser.add_argument("--collection", action="append", default=[], metavar="NAME", help=text)


def path(text: str) -> Path:
    """A file or folder, with `~` expanded."""
    return Path(text).expanduser()


def words(text: str) -> tuple[str, ...]:
    """A list of host names or origins, parted by commas or spaces."""
    return tuple(word.rstrip("/") for word in text.lower().replace(",", " ").split())


def between(least: int, most: int) -> Callable[[str], int]:
    """The type of a whole number in that range."""

    def parse(text: str) -> int:
        if not (text.isdecimal() and least <= int(text) <= most):
            raise argparse.ArgumentTypeError(f"{text!r} is not a number from {least} to {most}")
        return int(text)

    return parse


def one_of(*choices: str) -> Callable[[str], str]:
    """The type of a choice, in any case."""

    def parse(text: str) -> str:
        if text.lower() not in choices:
            raise argparse.ArgumentTypeError(f"{text!r} is not one of {', '.join(choices)}")
        return text.lower()

    return parse


def _truth(text: str) -> bool:
    if text.lower() not in TRUTH:
        raise argparse.ArgumentTypeError(f"{text!r} is neither on nor off")
    return TRUTH[text.lower()]
