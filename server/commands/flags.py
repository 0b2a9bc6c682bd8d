"""Flags that take their defaults from variables, and the types of their values."""

import argparse
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

TRUTH = dict.fromkeys(("1", "true", "yes", "on"), True) | dict.fromkeys(
    ("0", "false", "no", "off"), False
)


def option(
    parser: argparse.ArgumentParser, flag: str, default: str | None, text: str, **details: Any
) -> None:
    """Adds a flag whose default is the variable ORTHOPLEX_<FLAG>, if that is set."""
    variable = "ORTHOPLEX_" + flag.removeprefix("--").replace("-", "_").upper()
    # argparse passes a default that is a string through `type`, so variables are checked too.
    parser.add_argument(
        flag,
        default=os.environ.get(variable) or default,
        help=f"{text} (default {default}; {variable})" if default else f"{text} ({variable})",
        **details,
    )


def switch(parser: argparse.ArgumentParser, flag: str, text: str) -> None:
    option(parser, flag, "off", text, nargs="?", const=True, type=_truth, metavar="on|off")


def add_database(parser: argparse.ArgumentParser) -> None:
    text = "the folder of the SQLite database and the snapshots"
    option(parser, "--data-dir", "orthoplex-data", text, type=path, metavar="DIR")
    option(parser, "--database", None, "a Postgres URL, to use in place of SQLite", metavar="URL")


def add_collections(parser: argparse.ArgumentParser) -> None:
    text = "only this collection; may be repeated"
    parser.add_argument("--collection", action="append", default=[], metavar="NAME", help=text)


def path(text: str) -> Path:
    return Path(text).expanduser()


def words(text: str) -> tuple[str, ...]:
    return tuple(word.rstrip("/") for word in text.lower().replace(",", " ").split())


def between(least: int, most: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not (text.isdecimal() and least <= int(text) <= most):
            raise argparse.ArgumentTypeError(f"{text!r} is not a number from {least} to {most}")
        return int(text)

    return parse


def one_of(*choices: str) -> Callable[[str], str]:
    def parse(text: str) -> str:
        if text.lower() not in choices:
            raise argparse.ArgumentTypeError(f"{text!r} is not one of {', '.join(choices)}")
        return text.lower()

    return parse


def _truth(text: str) -> bool:
    if text.lower() not in TRUTH:
        raise argparse.ArgumentTypeError(f"{text!r} is neither on nor off")
    return TRUTH[text.lower()]
