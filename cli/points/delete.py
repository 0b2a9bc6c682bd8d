"""`orthoplex delete`: deletes points by their ids, or those that match a filter."""

from dataclasses import asdict

from .. import flags
from ..flags import JsonObject
from ..parsing import at_least_one, at_most_one, command
from ..target import Target, targeted
from ..terminal import confirm, counted, print_json, printable


@command
@flags.collection
@flags.ids
@flags.filter
@flags.yes
@targeted
def run(
    name: str,
    ids: tuple[str, ...],
    filter: JsonObject | None,
    yes: bool,
    target: Target,
    as_json: bool,
) -> None:
    at_most_one("--id", "--filter")
    at_least_one("--id", "--filter")
    listed = list(dict.fromkeys(ids)) or None
    with target.connected() as client:
        if not yes:
            collection = client.get_collection(name)
            count = client.count(name, filter={"$id": {"$in": listed}} if listed else filter)
            if not count:  # and none that is written meanwhile may go unasked
                return _report(name, {"count": 0, "version": collection.version}, as_json)
            confirm(f"Delete {count:,} of the {counted(collection.count, 'point')} in {name!r}")
        _report(name, asdict(client.delete(name, listed, filter=filter)), as_json)


def _report(name: str, written: dict[str, int], as_json: bool) -> None:
    if as_json:
        print_json(written)
    else:
        print(printable(f"Deleted {counted(written['count'], 'point')} from {name!r}."))
