"""`orthoplex get`: shows points by their ids."""

from typing import Any

from ...client.long_integers import to_json
from ...client.results import Point
from ...client.routes.requests import Include
from ...client.vectors import SparseVector
from ...client.wire import dumps
from ...ingest.files.table import quoted_names
from .. import flags
from ..parsing import at_least_one, command, option
from ..target import Target, targeted
from ..terminal import note, print_json, print_table

NAMED_MISSING = 10  # ids, which fit on a line


@command
@flags.collection
@flags.ids
@flags.fields
@option("--vectors", is_flag=True, help="show the vectors too")
@targeted
def run(
    name: str,
    ids: tuple[str, ...],
    fields: tuple[str, ...],
    vectors: bool,
    target: Target,
    as_json: bool,
) -> int:
    at_least_one("--id")
    ids = tuple(dict.fromkeys(ids))
    with target.connected() as client:
        include: Include | None = None if vectors else ["metadata"]
        points = client.get(name, ids, include=include, fields=fields or None)
    items = [_item(point) for point in points]
    if as_json:
        print_json({"points": items})
    elif items:
        shown = [name for name in ("vector", "vectors") if any(name in item for item in items)]
        rows = (
            [item["id"], to_json(item["metadata"], ensure_ascii=False)]
            + [dumps(item.get(name)).decode() for name in shown]
            for item in items
        )
        print_table(["id", "metadata", *shown], rows)
    found = set(points.ids)
    if missing := [id for id in ids if id not in found]:
        note(f"orthoplex: {name!r} has no point {quoted_names(missing, NAMED_MISSING)}")
    return 1 if missing else 0


def _item(point: Point) -> dict[str, Any]:
    item: dict[str, Any] = {"id": point.id, "metadata": point.metadata}
    if point.vector is not None:
        item["vector"] = point.vector
    if point.vectors:
        item["vectors"] = {
            name: vars(value) if isinstance(value, SparseVector) else value
            for name, value in point.vectors.items()
        }
    return item
