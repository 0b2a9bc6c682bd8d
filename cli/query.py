"""`orthoplex query`: shows the points that a vector, a stored point or some words find."""

import sys
from dataclasses import asdict
from typing import Any

import click

from ..client.long_integers import to_json
from ..client.results import Hit, Neighbours
from ..ingest.files.records.vector_cells import value_of
from . import flags
from .flags import Whole
from .parsing import at_least_one, at_most_one, command, option, repeated
from .target import Target, targeted
from .terminal import note, print_json, print_table


@command
@flags.collection
@option("--id", metavar="ID", help="a stored point, which is left out of its own answer")
@option("--vector", help="""such as '[0.1, -0.2]' or '{"7": 0.5}', or - to read standard input""")
@repeated("--like", metavar="ID", help="near the mean of these")
@repeated("--unlike", metavar="ID", help="and away from these")
@repeated("--text", nargs=2, metavar="FIELD WORDS", help="by BM25")
@flags.k
@flags.using
@flags.recall
@option("--exact", is_flag=True, help="measure the distance to every point")
@flags.filter
@option("--max-distance", type=float, metavar="D", help="leave out hits farther than this")
@option("--fusion", type=click.Choice(["rrf", "dbsf"]), help="of a vector and words (default rrf)")
@option("--group-by", metavar="FIELD", help="-k then counts the values of this field")
@option("--group-size", type=Whole(1), metavar="N", help="the most hits of a group")
@option("--diversity", type=float, metavar="D", help="from 0 to 1: prefer hits that differ")
@option("--offset", type=Whole(0), metavar="N", help="skip so many hits, or groups")
@flags.fields
@targeted
def run(
    name: str,
    vector: str | None,
    text: tuple[tuple[str, str], ...],
    target: Target,
    as_json: bool,
    **given: Any,
) -> None:
    at_most_one("--id", "--vector", "--like")
    at_least_one("--id", "--vector", "--like", "--text")
    written = sys.stdin.read() if vector == "-" else vector
    sought = None if written is None else value_of(written)
    options = {flag: value for flag, value in given.items() if value != ()}
    for field, words in text:
        texts = options.setdefault("text", {})
        texts[field] = f"{texts[field]} {words}" if field in texts else words
    with target.connected() as client:
        found = client.query(name, sought, **options)
    if as_json:
        print_json({"hits": list(map(_fields, found)), "stats": asdict(found.stats)})
        return
    _print_hits(found, bool(text), given["group_by"] is not None)
    stats = found.stats
    note(
        f"plan {stats.plan}, {stats.probes:,} probes, {stats.candidates:,} candidates, "
        f"expected recall {stats.expected_recall:.3f}"
    )


def _fields(hit: Hit) -> dict[str, Any]:
    fields = {name: getattr(hit, name) for name in ("id", "distance", "score", "group", "metadata")}
    return {name: value for name, value in fields.items() if value is not None}


def _print_hits(found: Neighbours, has_text: bool, has_groups: bool) -> None:
    measure = "score" if has_text or any(hit.distance is None for hit in found) else "distance"
    shown = ["group"] * has_groups + ["metadata"]
    rows = (
        [hit.id, f"{getattr(hit, measure):#.5g}"]
        + [to_json(getattr(hit, name), ensure_ascii=False) for name in shown]
        for hit in found
    )
    print_table(["id", measure, *shown], rows, right=measure)
