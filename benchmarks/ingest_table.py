"""`orthoplex ingest` on a pgvector table and on one ten times as long: speed, memory and delay.

`python -m benchmarks.ingest_table` exits with 1 if a target is missed. The same vectors as a `.npy`
file, which has no metadata and needs no parsing, show how fast the server takes them at best.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import psutil
import psycopg

from orthoplex.client import Client

from .report import Targets, machine, table
from .services import postgres
from .serving import COMMAND, orthoplex

DIM = 128
GROWTH = 10
INGEST = [COMMAND, "ingest", "--collection", "items"]
DELAY_SAMPLES = 20
UPDATED_ROWS = 20_000

TABLE = f"""
    DROP TABLE IF EXISTS items;
    CREATE TABLE items (
      id bigint PRIMARY KEY, embedding vector({DIM}), title text DEFAULT md5(random()::text),
      price numeric(6, 2) DEFAULT 100 * random(), added timestamptz DEFAULT clock_timestamp())
"""


def _fill(sql: psycopg.Connection[Any], vectors: np.ndarray[Any, Any]) -> None:
    sql.execute(TABLE)
    header = np.array([DIM, 0], ">i2").tobytes()  # of pgvector's binary form
    with sql.cursor().copy("COPY items (id, embedding) FROM STDIN (FORMAT BINARY)") as copy:
        copy.set_types(["int8", "bytea"])
        for id, vector in enumerate(vectors.astype(">f4")):
            copy.write_row((id, header + vector.tobytes()))
    sql.execute("VACUUM ANALYZE items")


@contextmanager
def _ingest(client: Client, rows: int, *words: str) -> Iterator[tuple[float, float]]:
    """Gives rows a second and the peak MiB, once all are loaded. A follower runs on meanwhile."""
    with tempfile.TemporaryDirectory() as folder, Path(folder, "log").open("w") as log:
        started, peak = time.perf_counter(), 0
        process = psutil.Popen([*INGEST, "--url", client.url, *words], stdout=log, stderr=log)
        try:
            while process.poll() is None and "Following" not in Path(log.name).read_text():
                peak = max(peak, process.memory_info().rss)
                time.sleep(0.01)
            seconds = time.perf_counter() - started
            if process.returncode or client.count("items") != rows:
                raise SystemExit(f"the table was not loaded in full:\n{Path(log.name).read_text()}")
            yield rows / seconds, peak / 2**20
        finally:
            if process.poll() is None:
                process.kill()
            process.wait()
    client.drop_collection("items")


def _delays(sql: psycopg.Connection[Any], client: Client) -> Iterator[float]:
    """The seconds from a commit until the collection shows it."""
    for id, pause in enumerate(np.random.default_rng(0).uniform(0, 0.2, DELAY_SAMPLES)):
        time.sleep(pause)
        sql.execute("UPDATE items SET title = 'changed' WHERE id = %s", [id])
        committed = time.perf_counter()
        while client.get("items", [id]).metadata[0]["title"] != "changed":
            time.sleep(0.005)
        yield time.perf_counter() - committed


def _update_seconds(sql: psycopg.Connection[Any], price: int) -> float:
    started = time.perf_counter()
    sql.execute("UPDATE items SET price = %s WHERE id < %s", [price, UPDATED_ROWS])
    return time.perf_counter() - started


def _changes(sql: psycopg.Connection[Any], client: Client, targets: Targets) -> float:
    """Reports how a follower keeps up. Returns the seconds that a large UPDATE took its writer."""
    delays = list(_delays(sql, client))
    seconds, committed = _update_seconds(sql, price=-1), time.perf_counter()
    while client.count("items", filter={"price": -1}) < UPDATED_ROWS:
        time.sleep(0.05)
    rate = UPDATED_ROWS / (time.perf_counter() - committed)
    print(f"A change arrives in {median(delays):.2f} s, and at worst in {max(delays):.2f} s.")
    print(f"A backlog is applied at {rate:,.0f} rows a second.")
    targets.at_most("Seconds from a commit to the collection, at worst", max(delays), 1)
    return seconds


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=UPDATED_ROWS, help="of the smaller table")
    sizes = [parser.parse_args().rows * factor for factor in (1, GROWTH)]
    if sizes[0] < UPDATED_ROWS:
        parser.error(f"--rows must be at least {UPDATED_ROWS}")

    results: dict[str, list[tuple[float, float]]] = {"file": [], "table": [], "follow": []}
    targets = Targets()
    with (
        tempfile.TemporaryDirectory() as folder,
        postgres(Path(folder, "data")) as url,
        psycopg.connect(url, autocommit=True) as sql,
        orthoplex() as server,
        Client(server.url) as client,
    ):
        sql.execute("CREATE EXTENSION vector")
        file, source = Path(folder, "items.npy"), (url, "--table", "items")
        for rows in sizes:
            vectors = np.random.default_rng(0).standard_normal((rows, DIM), np.float32)
            np.save(file, vectors)
            _fill(sql, vectors)
            for way, words in (("file", [str(file)]), ("table", source)):
                with _ingest(client, rows, *words) as result:
                    results[way].append(result)
            with _ingest(client, rows, *source, "--follow") as result:
                results["follow"].append(result)
                followed = _changes(sql, client, targets) if rows == sizes[1] else 0
            unfollow = [*INGEST, *source, "--url", client.url, "--unfollow"]
            subprocess.run(unfollow, check=True, capture_output=True)
        plain, followed = (1e6 * s / UPDATED_ROWS for s in (_update_seconds(sql, -2), followed))
    print(f"An UPDATE takes {followed:.0f} µs a row with the trigger, and {plain:.0f} without.")

    lines = []
    for way, ((_, small), (rate, large)) in results.items():
        lines.append((way, f"{rate:,.0f}", round(small), round(large)))
        if way != "file":
            targets.at_most(f"{way}: memory for ten times the rows", large / small, 1.1)
            targets.at_least(f"{way}: speed against the file's", rate / results["file"][1][0], 0.5)
    header = ("From", "Rows a second", *(f"MiB for {rows:,} rows" for rows in sizes))
    table(f"Loading {DIM} dimensions, on {machine()}", header, lines)
    return int(targets.show() > 0)


if __name__ == "__main__":
    sys.exit(main())
