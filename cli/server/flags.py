"""The flags of `serve`, `backup` and `restore` that can be variables instead."""

from pathlib import Path
from typing import Any

import click

from ..parsing import Flag, option, repeated

DATA_DIR = "orthoplex-data"


def setting(flag: str, default: object, text: str, **details: Any) -> Flag:
    """A flag that ORTHOPLEX_<FLAG> stands in for."""
    variable = "ORTHOPLEX_" + flag.removeprefix("--").replace("-", "_").upper()
    details |= {"envvar": variable, "show_envvar": True, "show_default": bool(default)}
    return option(flag, default=default, help=text, **details)


def path(text: str) -> Path:
    return Path(text).expanduser()


def _models(ctx: click.Context, param: click.Parameter, given: tuple[str, ...]) -> dict[str, str]:
    models = {name: where for name, _, where in (each.partition("=") for each in given)}
    if len(models) < len(given) or not all(models.values()):
        raise click.BadParameter("it takes NAME=WHERE, and each name once")
    if models:
        from ...database.models.sources import sources_of

        try:
            sources_of(models)
        except ValueError as error:
            raise click.BadParameter(str(error)) from None
    return models


data_dir = setting(
    "--data-dir",
    DATA_DIR,
    "holds SQLite's file and the snapshots",
    type=path,
    metavar="DIR",
)
database = setting("--database", None, "a Postgres URL, to use in place of SQLite", metavar="URL")
models = repeated(
    "--model",
    metavar="NAME=WHERE",
    help="add a model: a Hugging Face repository, a folder or an endpoint's URL",
    envvar="ORTHOPLEX_MODEL",
    show_envvar=True,
    callback=_models,
)
