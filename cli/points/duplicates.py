"""`orthoplex duplicates`: lists the points that lie close to each other."""

from dataclasses import asdict
from typing import Any

from ...client.long_integers import to_json
from .. import flags
from ..flags import Whole
from ..parsing import command, option
from ..target import Target, targeted
from ..terminal import counted, note, print_json, print_table


@command
@flags.collection
@option("--radius", type=float, required=True, metavar="D", help="the greatest distance of a pair")
@option("--groups", is_flag=True, help="list the sets that the pairs connect")
@option("--limit", type=Whole(1), metavar="N", help="the most pairs, or groups")
@flags.recall
@flags.using
@flags.filter
@targeted
def run(
    name: str, radius: float, groups: bool, target: Target, as_json: bool, **options: Any
) -> None:
    with target.connected() as client:
        found = client.duplicates(name, radius, groups=groups, **options)
    kind, listed = ("group", found.groups) if groups else ("pair", [*map(asdict, found.pairs)])
    if as_json:
        print_json({f"{kind}s": listed, "truncated": found.truncated})
        return
    if found.groups:
        rows = ([f"{len(ids):,}", to_json(ids, ensure_ascii=False)] for ids in found.groups)
        print_table(["points", "ids"], rows, right="points")
    elif found.pairs:
        rows = ([pair.a, pair.b, f"{pair.distance:#.5g}"] for pair in found.pairs)
        print_table(["a", "b", "distance"], rows, right="distance")
    more = "; there are more, which a higher --limit shows" * found.truncated
    note(f"{counted(len(listed), kind)} within {radius:g}{more}.")
