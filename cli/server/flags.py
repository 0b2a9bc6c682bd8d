"""The flags of `serve`, `backup` and `restore` that can be variables instead."""

from pathlib import Path
from typing import Any

from ..parsing import Flag, option


def setting(flag: str, default: object, text: str, **details: Any) -> Flag:
    """A flag that ORTHOPLEX_<FLAG> stands in for."""
    variable = "ORTHOPLEX_" + flag.removeprefix("--").replace("-", "_").upper()
    details |= {"envvar": variable, "show_envvar": True, "show_default": bool(default)}
    return option(flag, default=default, help=text, **details)


def path(text: str) -> Path:
    return Path(text).expanduser()


data_dir = setting(
    "--data-dir",
    "orthoplex-data",
    "holds SQLite's file and the snapshots",
    type=path,
    metavar="DIR",
)
database = setting("--database", None, "a Postgres URL, to use in place of SQLite", metavar="URL")
