"""Backing up and restoring, beside the database's own tools on the same tables.

Each time lasts until the result is synced to the disk. Ours include no start of Python, and the
database's own are at their fastest: SQLite copies pages, and `pg_dump` does not compress.
"""

import sqlite3
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

from orthoplex.client import Client
from orthoplex.storage import backup
from orthoplex.storage.location import DATABASE_FILE, Location
from orthoplex.storage.records import Batch

from . import serving
from .datasets import Dataset, load
from .engines import timed
from .report import Targets, table
from .servers import until_quiet

NAME, BATCH = "bench", 10_000
METADATA = b'{"kind":"book","year":1999}'

Times = tuple[float, float]  # of a backup and of a restore


def _fill(location: Location, data: Dataset) -> None:
    with closing(location.open()) as store:
        key = store.create(NAME, data.points.shape[1], data.metric, {"links": 0}).key
        for start in range(0, len(data.points), BATCH):
            vectors = data.points[start : start + BATCH]
            ids = [str(start + row) for row in range(len(vectors))]
            with store.writing(key) as write:
                write.put(Batch(ids, vectors, [METADATA] * len(ids)))


def _direct(source: Location, empty: Location, file: Path) -> Times:
    with closing(source.open()) as store:
        _, saving = timed(lambda: backup.back_up(store, file))
    with closing(empty.open()) as store:
        return saving, timed(lambda: backup.restore(store, file))[1]


def _served(url: str | None, file: Path, count: int) -> Times:
    with serving.orthoplex(*(["--database", url] if url else [])) as server:
        client = Client(server.url)
        _, restoring = timed(lambda: client.restore(file))
        until_quiet(server)
        saved, saving = timed(lambda: client.backup(file))
        client.close()
    assert saved == {NAME: count}
    return saving, restoring


def _by_sqlite(folder: Path) -> Times:
    def copy(source: str, to: str) -> float:
        old, new = (sqlite3.connect(folder / name) for name in (source, to))
        with closing(old), closing(new):
            return timed(lambda: old.backup(new))[1]

    return copy(f"source/{DATABASE_FILE}", "theirs"), copy("theirs", "restored")


def _by_postgres(postgres: Any, url: str, folder: Path) -> Times:
    def seconds(program: str, *arguments: str) -> float:
        command = [str(postgres.program(program)), *arguments]
        return timed(partial(subprocess.run, command, check=True))[1]

    file = str(folder / "theirs")
    saving = seconds("pg_dump", "--format=custom", "--compress=0", "--file", file, url)
    return saving, seconds("pg_restore", "--dbname", postgres.new_database(), file)


def _rows(data: Dataset, postgres: Any, targets: Targets) -> Iterator[list[str]]:
    urls = [postgres.new_database() if postgres else None for _ in range(3)]
    count, database = len(data.points), "Postgres" if postgres else "SQLite"
    with tempfile.TemporaryDirectory() as name:
        folder, file = Path(name), Path(name, "ours")
        _fill(source := Location.of(urls[0], folder / "source"), data)
        direct = _direct(source, Location.of(urls[1], folder / "empty"), file)
        own = (
            _by_postgres(postgres, urls[0], folder) if postgres and urls[0] else _by_sqlite(folder)
        )
        served = _served(urls[2], file, count)
        sizes = [(folder / each).stat().st_size / 1e6 for each in ("ours", "ours", "theirs")]
    for what, *times in zip(("Backup, s", "Restore, s"), direct, served, own, strict=True):
        targets.at_most(f"{database}, {count:,} points: {what} ÷ its own", times[0] / times[2], 2)
        yield [database, f"{count:,}", what, *(f"{seconds:.2f}" for seconds in times)]
    yield [database, f"{count:,}", "The file, MB", *(f"{size:,.0f}" for size in sizes)]


def run(names: Sequence[str], targets: Targets) -> None:
    from tests.postgres import Postgres  # which needs psycopg, as most other parts do not

    sets = load(names[0]).tenth_and_whole()
    with Postgres() as postgres:
        table(
            f"Backups of {sets[0].name}",
            ("Database", "Points", "", "Directly", "Over HTTP", "The database's own tools"),
            (row for on in (None, postgres) for data in sets for row in _rows(data, on, targets)),
        )
