"""`orthoplex token`: signs a token with the write key. It calls no server."""

import os
import re
import warnings
from typing import Any

import click

from ..client.tokens import ONE_COLLECTION, WHOLE_SERVER, make_token
from . import flags
from .flags import JsonObject
from .parsing import at_least_one, at_most_one, command, option, repeated
from .terminal import note, print_json

SECONDS = {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86_400}


def _seconds(text: str) -> int:
    if not (found := re.fullmatch(r"([1-9][0-9]{0,9})([smhd]?)", text)):
        raise click.BadParameter(f"{text!r} is not a time such as 90s, 15m, 12h or 30d")
    return int(found[1]) * SECONDS[found[2]]


@command
@repeated("--collection", "names", metavar="NAME", help="or an alias")
@option("--all-collections", is_flag=True, help="the whole server")
@option(
    "--access",
    type=click.Choice(dict.fromkeys(ONE_COLLECTION + WHOLE_SERVER)),
    default="r",
    help="r reads, rw also writes, prw writes only points; m is for the server",
)
@flags.filter
@option("--expires-in", type=_seconds, metavar="TIME", help="such as 90s, 15m, 12h or 30d")
@option("--max-points", type=click.IntRange(0), metavar="N", help="its quota in each collection")
@option("--requests-per-second", type=click.FloatRange(1e-6, 1e9), metavar="N", help="its rate")
@option("--value-exists", type=flags.json_object, metavar="JSON", help="the point that it needs")
@flags.as_json
def run(
    names: tuple[str, ...],
    all_collections: bool,
    access: Any,
    filter: JsonObject | None,
    expires_in: int | None,
    max_points: int | None,
    requests_per_second: float | None,
    value_exists: JsonObject | None,
    as_json: bool,
) -> None:
    at_most_one("--collection", "--all-collections")
    at_least_one("--collection", "--all-collections")
    if all_collections and (access not in WHOLE_SERVER or filter is not None):
        raise click.UsageError("--all-collections takes --access r or m, and no --filter")
    if names and access not in ONE_COLLECTION:
        raise click.UsageError("--access m needs --all-collections")
    if not (key := os.environ.get("ORTHOPLEX_API_KEY", "").strip()):
        raise ValueError("a token is signed with the server's write key; set ORTHOPLEX_API_KEY")
    entry = {"access": access} | ({} if filter is None else {"filter": filter})
    entries = [{"collection": name, **entry} for name in dict.fromkeys(names)]
    given = {"points": max_points, "requests_per_second": requests_per_second}
    limits = {name: most for name, most in given.items() if most is not None}
    with warnings.catch_warnings(record=True, action="always") as cautions:
        token = make_token(
            key, entries or access, expires_in=expires_in, limits=limits, value_exists=value_exists
        )
    for caution in cautions:
        note(str(caution.message))
    if expires_in is None and value_exists is None:
        note("With no --expires-in, this token holds until the write key is changed.")
    if as_json:
        print_json({"token": token})
    else:
        print(token)
