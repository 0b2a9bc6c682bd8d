"""`orthoplex count`: prints how many points a collection has, or how many match a filter."""

from .. import flags
from ..flags import JsonObject
from ..parsing import command
from ..target import Target, targeted
from ..terminal import print_json


@command
@flags.collection
@flags.filter
@targeted
def run(name: str, filter: JsonObject | None, target: Target, as_json: bool) -> None:
    with target.connected() as client:
        count = client.count(name, filter=filter)
    print_json({"count": count} if as_json else count)
