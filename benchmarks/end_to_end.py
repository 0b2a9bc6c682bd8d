"""A user's path: the ingest script, queries with no options, a rebuild, `kill -9` and a restart."""

import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from orthoplex.client import Client

from . import serving, truth
from .datasets import Dataset, load
from .report import Targets, table
from .truth import Array

SCRIPT = Path(__file__).parents[1] / "scripts/ingest.py"


@contextmanager
def ingest_script(
    server: serving.Running, metric: str, points: Array
) -> Iterator[Callable[[], object]]:
    """Saves the points, and gives a function that loads the file into the collection `bench`."""
    with tempfile.TemporaryDirectory() as folder:
        file = f"{folder}/points.npy"
        np.save(file, points)
        flags = ["--collection", "bench", "--url", server.url, "--metric", metric]
        command = [sys.executable, str(SCRIPT), file, *flags]
        yield lambda: subprocess.run(command, check=True, capture_output=True)


def _stages(data: Dataset, folder: Path) -> Iterator[tuple[str, Client]]:
    with serving.orthoplex(data_dir=folder) as server, Client(server.url) as client:
        with ingest_script(server, data.metric, data.points) as ingest:
            ingest()
        yield "ingested", client
        client.rebuild("bench", wait=True)
        yield "rebuilt", client
        server.process.kill()
    with serving.orthoplex(data_dir=folder) as server, Client(server.url) as client:
        yield "killed and restarted", client


def run(names: Sequence[str], targets: Targets) -> None:
    rows = []
    for data in map(load, names):
        recall_of = truth.grader(data.points, data.queries, data.metric, 10)
        with tempfile.TemporaryDirectory() as folder:
            for stage, client in _stages(data, Path(folder)):
                answers = [client.query("bench", query) for query in data.queries]
                recall = recall_of(np.array([answer.ids for answer in answers]).astype(np.int64))
                by_tables = statistics.mean(
                    answer.stats.plan in ("walk", "lsh") for answer in answers
                )
                share = statistics.median(a.stats.candidates for a in answers) / len(data.points)
                rows.append((data.name, stage, f"{recall:.3f}", f"{by_tables:.1%}", f"{share:.1%}"))
                targets.at_least(f"{data.name}, {stage}: recall", recall, 0.95)
                targets.at_least(f"{data.name}, {stage}: share by walk or lsh", by_tables, 0.9)
                targets.at_most(f"{data.name}, {stage}: share as candidates", share, 0.1)
    table(
        "Over REST", ("Data", "After", "Recall@10", "Plan walk or lsh", "Median candidates"), rows
    )
