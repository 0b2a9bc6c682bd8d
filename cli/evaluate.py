"""`orthoplex evaluate`: measures recall and latency against an exact scan."""

from dataclasses import asdict
from itertools import islice

import numpy as np

from ..client.results import Evaluation
from ..client.wire import Vectors
from ..ingest.files.points import FileSet, Reject
from ..ingest.files.sources import find_sources
from ..ingest.files.table import FileError, Overrides
from . import flags
from .parsing import ListOption, command, option
from .target import Target, targeted
from .terminal import counted, note, print_json, print_table, showing_progress

TARGETS = [0.8, 0.9, 0.95, 0.99]
MOST_QUERIES = 1000  # each costs an exact scan; this many give recall to about ±0.003


@command
@flags.collection
@flags.k
@flags.using
@option("--recall", "recalls", cls=ListOption, type=float, default=TARGETS, help="those to ask for")
@option("--queries", metavar="FILE", help="any file that ingest reads (default: stored points)")
@targeted
def run(
    name: str,
    k: int,
    using: str | None,
    recalls: tuple[float, ...],
    queries: str | None,
    target: Target,
    as_json: bool,
) -> None:
    vectors = None if queries is None else read_queries(queries, using)
    measured = []
    with target.connected() as client, showing_progress("Evaluating") as update:
        for done, recall in enumerate(recalls):
            update(done / len(recalls), f"at recall {recall:g}")
            found = client.evaluate(name, vectors, k=k, recall=recall, using=using)
            measured.append(found)
    if as_json:
        print_json({"evaluations": list(map(asdict, measured))})
        return
    numbers = "asked,measured,expected,median ms,p99 ms,exact ms,candidates,enough to ask"
    print_table([*numbers.split(","), "plans"], map(_row, measured), right=numbers)
    origin = queries or "the collection"
    note(f"recall@{k} over {counted(measured[0].queries, 'vector')} from {origin}")


def read_queries(name: str, using: str | None) -> list[Vectors]:
    """If the file has several vectors a row, takes those named `using`."""
    source = find_sources([name])[0]
    vectors = []
    files = FileSet([source], Overrides(), (), note)
    with source.open() as raw, files.open(source, raw, note) as opened:
        if opened is None:
            raise FileError("it has no rows")
        for point in islice(opened.points, MOST_QUERIES):
            if isinstance(point, Reject):
                raise FileError(f"{point.place}: {point.reason}")
            is_named = using in opened.sampled
            vector = point.vectors.get(using) if using and is_named else point.vector
            if not isinstance(vector, np.ndarray):
                continue
            if not is_named and len(vector) != opened.dim:
                raise FileError(f"{point.place}: it has {len(vector)} values of {opened.dim}")
            vectors.append(vector)
        if not vectors:
            raise FileError("its rows have no such dense vector. Name theirs with --using")
    return vectors


def _row(found: Evaluation) -> list[str]:
    figures = (found.recall, found.expected_recall, found.median_ms, found.p99_ms, found.exact_ms)
    plans = ", ".join(f"{plan} {count:,}" for plan, count in found.plans.items() if count)
    rest = f"{found.candidates:,.0f}", f"{found.ask or found.target:g}"
    return [f"{found.target:g}", *(f"{x:.3f}" for x in figures), *rest, plans]
