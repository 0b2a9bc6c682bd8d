"""`orthoplex query`: shows the points that a question, a vector, a point or some words find."""

import sys
from dataclasses import asdict
from typing import Any

import click

from ..client.long_integers import to_json
from ..client.results import Hit, Neighbours
from ..ingest.files.records.vector_cells import value_of
from ..ingest.loading.embedding import note_truncated
from . import flags
from .flags import Whole
from .parsing import argument, at_least_one, at_most_one, command, option, repeated
from .passages import print_passages
from .target import Target, targeted
from .terminal import note, print_json, print_table


@command
@argument("question", required=False, help="by meaning and by words, where a model embeds a field")
@flags.collection
@option("--id", metavar="ID", help="a stored point, which is left out of its own answer")
@option("--vector", help="""such as '[0.1, -0.2]' or '{"7": 0.5}', or - to read standard input""")
@repeated("--like", metavar="ID", help="near the mean of these")
@repeated("--unlike", metavar="ID", help="and away from these")
@repeated("--text", nargs=2, metavar="FIELD WORDS", help="by BM25")
@option("--fuzzy", is_flag=True, help="a word that no point has finds those a slip away")
@option("--highlight", is_flag=True, help="with --json, say where the words were found")
@option("--rerank", metavar="MODEL", help="order the best hits by this cross-encoder")
@flags.k
@flags.using
@flags.recall
@option("--exact", is_flag=True, help="measure the distance to every point")
@flags.filter
@option("--max-distance", type=float, metavar="D", help="leave out hits farther than this")
@option("--fusion", type=click.Choice(["rrf", "dbsf"]), help="of a vector and words")
@option("--group-by", metavar="FIELD", help="-k then counts the values of this field")
@option("--group-size", type=Whole(1), metavar="N", help="the most hits of a group")
@option("--diversity", type=float, metavar="D", help="from 0 to 1: prefer hits that differ")
@option("--offset", type=Whole(0), metavar="N", help="skip so many hits, or groups")
@flags.fields
@targeted
def run(
    name: str,
    question: str | None,
    rerank: str | None,
    vector: str | None,
    text: tuple[tuple[str, str], ...],
    target: Target,
    as_json: bool,
    **given: Any,
) -> None:
    at_most_one("--id", "--vector", "--like", "question")
    at_least_one("--id", "--vector", "--like", "--text", "question")
    written = sys.stdin.read() if vector == "-" else vector
    sought = None if written is None else value_of(written)
    options = {flag: value for flag, value in given.items() if value != () and value is not False}
    for field, words in text:
        texts = options.setdefault("text", {})
        texts[field] = f"{texts[field]} {words}" if field in texts else words
    is_for_reading = not (question is None or as_json or given["fields"] or given["group_by"])
    options |= {"q": question, "rerank": rerank and {"model": rerank}}
    if is_for_reading:
        options["highlight"] = True
    if question is not None:
        target = target.or_default_folder(create=False)
    with target.connected() as client:
        found = client.query(name, sought, **options)
    note_truncated(found.truncated, note)
    if as_json:
        cut = {"truncated": found.truncated} if found.truncated else {}
        print_json({"hits": list(map(_fields, found)), "stats": asdict(found.stats), **cut})
        return
    if is_for_reading:
        return print_passages(found) if found else note("Nothing was found.")
    _print_hits(found, bool(text), given["group_by"] is not None)
    stats = found.stats
    note(
        f"plan {stats.plan}, {stats.probes:,} probes, {stats.candidates:,} candidates, "
        f"expected recall {stats.expected_recall:.3f}"
    )


def _fields(hit: Hit) -> dict[str, Any]:
    names = ("id", "distance", "score", "group", "metadata", "highlights")
    return {name: value for name in names if (value := getattr(hit, name)) is not None}


def _print_hits(found: Neighbours, has_text: bool, has_groups: bool) -> None:
    measure = "score" if has_text or any(hit.distance is None for hit in found) else "distance"
    shown = ["group"] * has_groups + ["metadata"]
    rows = (
        [hit.id, f"{getattr(hit, measure):#.5g}"]
        + [to_json(getattr(hit, name), ensure_ascii=False) for name in shown]
        for hit in found
    )
    print_table(["id", measure, *shown], rows, right=measure)
