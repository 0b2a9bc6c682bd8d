"""The flags of `orthoplex serve`. Cheap to import: the server itself loads inside `run`."""

import argparse
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

LOG_LEVELS = ("debug", "info", "warning", "error")
TRUTH = dict.fromkeys(("1", "true", "yes", "on"), True) | dict.fromkeys(
    ("0", "false", "no", "off"), False
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds the flags. Each takes its default from the variable ORTHOPLEX_<FLAG>."""

    def option(flag: str, default: str, text: str, **details: Any) -> None:
        variable = _variable(flag)
        # argparse passes a default that is a string through `type`, so variables are checked too.
        parser.add_argument(
            flag,
            default=os.environ.get(variable) or default,
            help=f"{text} (default {default}; {variable})",
            **details,
        )

    def switch(flag: str, text: str) -> None:
        option(flag, "off", text, nargs="?", const=True, type=_truth, metavar="on|off")

    option("--host", "127.0.0.1", "the address to listen on")
    option("--port", "7373", "the port to listen on; 0 takes a free one", type=_between(0, 65535))
    option("--data-dir", "orthoplex-data", "the folder of the database", type=Path, metavar="DIR")
    switch("--demo", "load the collection 'demo' and print a query to try")
    option("--max-body-mib", "64", "the largest request body", type=_between(1, 4096), metavar="N")
    option("--log-level", "info", "the least severe messages to log", type=_level, metavar="LEVEL")
    switch("--access-log", "log every request")


def run(args: argparse.Namespace) -> int:
    """Serves until interrupted, and returns the exit status."""
    from .process import Options, serve

    return serve(
        Options(
            host=args.host,
            port=args.port,
            data_dir=args.data_dir.expanduser(),
            demo=args.demo,
            max_body_bytes=args.max_body_mib << 20,
            log_level=args.log_level,
            access_log=args.access_log,
        )
    )


def _variable(flag: str) -> str:
    return "ORTHOPLEX_" + flag.removeprefix("--").replace("-", "_").upper()


def _between(least: int, most: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not (text.isdecimal() and least <= int(text) <= most):
            raise argparse.ArgumentTypeError(f"{text!r} is not a number from {least} to {most}")
        return int(text)

    return parse


def _truth(text: str) -> bool:
    if text.lower() not in TRUTH:
        raise argparse.ArgumentTypeError(f"{text!r} is neither on nor off")
    return TRUTH[text.lower()]


def _level(text: str) -> str:
    if text.lower() not in LOG_LEVELS:
        raise argparse.ArgumentTypeError(f"{text!r} is not one of {', '.join(LOG_LEVELS)}")
    return text.lower()
