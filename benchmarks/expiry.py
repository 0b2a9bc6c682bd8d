"""What expiry costs a server, and how late points go, beside a `DELETE` in plain SQLite."""

import sqlite3
import tempfile
import time
from collections.abc import Sequence
from contextlib import closing
from datetime import UTC, datetime

from orthoplex.client import Client

from . import serving
from .datasets import Dataset, load
from .engines import timed
from .report import Targets, table
from .servers import until_quiet

NAME = "bench"
A_SECOND = 100  # points whose times lie in each second
BEGAN = 1_700_000_000  # the time of the first
WATCHED_SECONDS, LOOK_SECONDS = 4, 0.05
PROMISED_SECONDS = 5


def _time_of(row: int) -> str:
    return datetime.fromtimestamp(BEGAN + row / A_SECOND, UTC).isoformat(timespec="milliseconds")


def _expire_from(client: Client, row: int) -> float:
    """Sets a rule by which that row is due at once, and the others in turn. Returns the time."""
    client.set_expiry(NAME, "created", (now := time.time()) - BEGAN - row / A_SECOND)
    return now


def _share_at_rest(server: serving.Running) -> float:
    before = server.cpu_seconds()
    time.sleep(WATCHED_SECONDS)
    return (server.cpu_seconds() - before) / WATCHED_SECONDS


def _stream(server: serving.Running, client: Client, count: int) -> tuple[float, float]:
    """The longest that a point outlived its time, and the share of a core, with the looking."""
    before, began, latest = server.cpu_seconds(), _expire_from(client, 0), 0.0
    while (seconds := time.time() - began) < WATCHED_SECONDS:
        latest = max(latest, seconds - (count - client.count(NAME)) / A_SECOND)
        time.sleep(LOOK_SECONDS)
    return latest, (server.cpu_seconds() - before) / seconds


def _half_at_once(server: serving.Running, client: Client, count: int) -> tuple[float, float]:
    """The seconds until the last has gone, and those that the server worked meanwhile."""
    before, began = server.cpu_seconds(), _expire_from(client, count // 2)
    while client.count(NAME) >= count - count // 2:
        time.sleep(LOOK_SECONDS)
    return time.time() - began, server.cpu_seconds() - before


def _sqlite_seconds(data: Dataset) -> float:
    """To delete that half from a table with an index on the time, as durably."""
    rows = ((str(row), _time_of(row), vector.tobytes()) for row, vector in enumerate(data.points))
    with tempfile.TemporaryDirectory() as folder, closing(sqlite3.connect(f"{folder}/db")) as sql:
        sql.execute("CREATE TABLE points (id TEXT PRIMARY KEY, created TEXT, vector BLOB)")
        sql.executemany("INSERT INTO points VALUES (?, ?, ?)", rows)
        sql.executescript(
            "CREATE INDEX due ON points (created); PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL"
        )
        delete = f"DELETE FROM points WHERE created <= '{_time_of(len(data.points) // 2)}'"
        return timed(lambda: sql.executescript(delete))[1]


def _column(data: Dataset, targets: Targets) -> dict[str, str]:
    count, dim = data.points.shape
    with serving.orthoplex() as server, Client(server.url) as client:
        client.create_collection(NAME, dim, data.metric, index={"links": 0})
        metadata = ({"created": _time_of(row)} for row in range(count))
        client.insert(NAME, range(count), data.points, metadata)
        until_quiet(server)
        plain = _share_at_rest(server)
        _expire_from(client, -3600 * A_SECOND)
        until_quiet(server)
        resting = _share_at_rest(server)
        late, share = _stream(server, client, count)
        last, worked = _half_at_once(server, client, count)
    targets.at_most(f"{count:,} points: the latest, s", max(late, last), PROMISED_SECONDS)
    targets.at_most(f"{count:,} points: a rule at rest, % of a core", 100 * (resting - plain), 0.1)
    return {
        "At rest with no rule, of a core": f"{plain:.2%}",
        "With a rule, and nothing due": f"{resting:.2%}",
        f"With {A_SECOND} due each second": f"{share:.2%}",
        "The latest of those, s": f"{late:.2f}",
        "Half due at once: the last is gone after, s": f"{last:.2f}",
        "The server's CPU time for that, s": f"{worked:.3f}",
        "A `DELETE` of that half in plain SQLite, s": f"{_sqlite_seconds(data):.3f}",
    }


def run(names: Sequence[str], targets: Targets) -> None:
    sets = load(names[0]).tenth_and_whole()
    small, large = (_column(data, targets) for data in sets)
    table(
        f"Expiry on {sets[0].name}, with SQLite and no links",
        ("Points", *(f"{len(data.points):,}" for data in sets)),
        ((what, small[what], large[what]) for what in small),
    )
