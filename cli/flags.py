"""The flags that several commands take, and the types of their values."""

from typing import Any

import click

from ..client.long_integers import from_json
from .parsing import ListOption, option

JsonObject = dict[str, Any]


class Whole(click.IntRange):
    """It may be written as 1,000 or 1_000."""

    name = "integer"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        value = value.replace(",", "") if isinstance(value, str) else value
        return super().convert(value, param, ctx)


def json_object(text: str) -> JsonObject:
    try:
        value = from_json(text)
    except (ValueError, RecursionError) as error:
        raise click.BadParameter(f"{text!r} is not valid JSON: {error}") from None
    if not isinstance(value, dict):
        raise click.BadParameter(f"{text!r} is not a JSON object")
    return value


collection = option("--collection", "name", required=True, metavar="NAME", help="the collection")
as_json = option("--json", "as_json", is_flag=True, help="print the result as JSON")
filter = option("--filter", type=json_object, metavar="JSON", help="only points that match")
ids = option("--id", "ids", cls=ListOption, metavar="ID...", help="the points' ids")
fields = option("--fields", cls=ListOption, metavar="FIELD...", help="show only this metadata")
yes = option("-y", "--yes", is_flag=True, help="do not ask first")
k = option("-k", "--k", type=Whole(1), default=10, metavar="N", help="how many neighbours")
using = option("--using", metavar="NAME", help="the vector (default: the unnamed or the only one)")
recall = option("--recall", default=0.95, help="the share of them to find")
