"""`orthoplex tune`: fits the effort of a search to a collection's queries."""

from dataclasses import asdict

import click

from . import flags
from .collections import describe, tuning_summary
from .evaluate import read_queries
from .parsing import command, option
from .target import Target, targeted
from .terminal import note, print_json, showing_progress

ENOUGH_QUERIES = 200


@command
@flags.collection
@flags.k
@flags.recall
@flags.using
@option("--queries", metavar="FILE", help="any file that ingest reads (default: recent live ones)")
@option("--off", is_flag=True, help="go back to auditing every query")
@targeted
def run(
    name: str,
    k: int,
    recall: float,
    using: str | None,
    queries: str | None,
    off: bool,
    target: Target,
    as_json: bool,
) -> None:
    if off and (queries or using):
        raise click.UsageError(
            "--off is for the whole collection, and takes no --queries or --using"
        )
    if target.is_local and not (off or queries):
        raise click.UsageError("only a server has live queries; give some with --queries FILE")
    vectors = None if queries is None else read_queries(queries, using)
    with target.connected() as client:
        if off:
            describe(client.untune(name), as_json)
            return
        with showing_progress("Tuning"):
            tuned = client.tune(name, vectors, k=k, recall=recall, using=using)
    if as_json:
        print_json(asdict(tuned))
    else:
        print(f"Tuned {tuning_summary(tuned)}")
    if tuned.queries < ENOUGH_QUERIES:
        note(f"A sample of {ENOUGH_QUERIES} different queries or more would gain more.")
