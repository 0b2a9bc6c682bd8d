"""`serve --backup-to`."""

import math
import re
import resource
import subprocess
from contextlib import ExitStack, closing
from datetime import UTC, datetime, timedelta
from functools import partial

import psutil
import pytest

from orthoplex import open as open_database
from tests.rest import Api, eventually
from tests.server.backups.samples import AGE, fill, held
from tests.serving import ORTHOPLEX, PATIENCE, Server, database_url


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def age(server):
    with Api(server) as api:  # a new connection, which may reach another worker
        return api.metrics().get(AGE)


def made_earlier(folder, location, *hours):
    """Files with the names that the database would have given its backups so long ago."""
    with closing(location.open()) as store:
        identity = store.identity()
    moments = [datetime.now(UTC) - timedelta(hours=each) for each in hours]
    made = [f"orthoplex-{each:%Y%m%dT%H%M%SZ}-{identity:016x}.backup" for each in moments]
    folder.mkdir(parents=True, exist_ok=True)
    for name in made:
        (folder / name).touch()
    return made


def test_one_process_at_a_time_has_the_turn(location):
    with closing(location.open()) as one, closing(location.open()) as other:
        assert one.identity() == other.identity()
        with one.backup_turn() as first, other.backup_turn() as second:
            assert (first, second) == (True, False)
        with other.backup_turn() as later:
            assert later


@pytest.mark.long
def test_one_worker_of_several_servers_backs_up_and_deletes_only_its_own(location, tmp_path):
    folder = tmp_path / "backups"
    with open_database(database_url(location)) as database:
        fill(database, "c")
        saved = held(database, "c")
    future, newer, older, oldest = made_earlier(folder, location, -1000, 30, 54, 78)
    of_another = re.sub(r"-\w{16}\.", f"-{'0' * 16}.", oldest)
    others = [future, of_another, f"{oldest}.gz", f"my-{oldest}", "monday.backup"]
    for name in *others, f"{older}.partial":
        (folder / name).touch()

    flags = "--backup-to", folder, "--backup-keep=2"
    servers = [
        Server(tmp_path / str(n), *flags, f"--workers={n}", location=location) for n in (1, 2)
    ]
    with closing(location.open()) as store, ExitStack() as running:
        with store.backup_turn():  # so that all three find it due, and wait
            for server in servers:
                running.enter_context(server)
                assert 30 * 3600 <= eventually(partial(age, server)) < 31 * 3600
        for server in servers:
            eventually(lambda server=server: max(age(server) for _ in range(8)) < 600)
        eventually(lambda: older not in names(folder))
    assert sum(server.output.count("backed up to") for server in servers) == 1
    [new] = set(names(folder)) - {newer, *others}
    assert names(folder) == sorted([new, newer, *others])
    with open_database(":memory:") as target:
        target.restore(folder / new)
        assert held(target, "c") == saved

    with servers[0] as restarted:
        assert eventually(lambda: age(restarted)) < 600
    assert "backed up to" not in restarted.output


@pytest.mark.long
def test_a_failure_shows_and_deletes_nothing_and_is_tried_again(sqlite_location, tmp_path):
    folder = tmp_path / "mount" / "backups"
    folder.parent.touch()  # so that the folder cannot be made
    with open_database(database_url(sqlite_location)) as database:
        fill(database, "c", padding=80_000)
    flags = (
        "--backup-to",
        folder,
        "--backup-hours=0.0005",
        "--backup-keep=1",
        "--snapshot-seconds=0",
    )
    server = Server(tmp_path, *flags, location=sqlite_location)
    server.limits = {resource.RLIMIT_FSIZE: (4 << 20, resource.RLIM_INFINITY)}
    with closing(sqlite_location.open()) as store:
        store.identity()
    with server:
        assert eventually(lambda: age(server)) == math.inf
        assert f"the backup to {folder} failed" in server.output

        [old] = made_earlier(tmp_path / "ready" / "backups", sqlite_location, 2)
        folder.parent.unlink()
        (tmp_path / "ready").rename(folder.parent)
        eventually(lambda: "File too large" in server.output)
        assert old in names(folder)
        assert 7200 <= age(server) < 8000

        psutil.Process(server.process.pid).rlimit(resource.RLIMIT_FSIZE, (-1, -1))
        eventually(lambda: old not in names(folder))
        assert age(server) < 600


@pytest.mark.long
@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--backup-keep=3", "need --backup-to"),
        ("--backup-to=b --backup-hours=0", "above 0"),
        ("--backup-to=b --backup-keep=0", "not in the range"),
        ("--backup-to=", "a path, or s3://"),
        ("--backup-to=s3://", "a path, or s3://"),
        ("--backup-to=ftp://127.0.0.1/b", "Object storage is s3://"),
        (f"--backup-to={ORTHOPLEX}", "is a file"),
    ],
)
def test_wrong_flags_keep_it_from_starting(flags, message):
    command = [ORTHOPLEX, "serve", "--port=0", *flags.split()]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert (ended.returncode > 0, message in ended.stderr) == (True, True), ended.stderr
