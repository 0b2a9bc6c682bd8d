"""Which loads keep a server out of its load balancer."""

import threading
import time
from contextlib import closing

import pytest

import orthoplex
from orthoplex.database.collections.backups import restore
from orthoplex.database.database import Database
from orthoplex.database.errors import ApiError
from orthoplex.database.replica.replica import Replica
from orthoplex.storage.location import Location
from tests.rest import eventually


def test_a_start_waits_for_its_collections_but_a_restore_stops_no_traffic(tmp_path, monkeypatch):
    with orthoplex.open(tmp_path) as db:
        db.create_collection("live", dim=1)
        db.insert("live", ["a"], [[1]])
        db.backup(tmp_path / "backup")
    may_load, load = threading.Semaphore(0), Replica._read_whole
    monkeypatch.setattr(Replica, "_read_whole", lambda self: may_load.acquire() and load(self))

    with closing(Database(Location.of(None, tmp_path), None)) as database:
        held, [vitals] = database.catalog.held, database.vitals
        try:
            with pytest.raises(ApiError, match="still loading: 1"):
                database.require_ready()
            may_load.release()
            eventually(lambda: vitals.loaded)

            with (tmp_path / "backup").open("rb") as file:
                restore(database.catalog.store, file, [], False, "copy")
            eventually(lambda: "copy" in held)
            seen_at = time.monotonic()
            eventually(lambda: vitals.level_at > seen_at)  # so it adds no lag
            database.require_ready()
            assert (vitals.loaded, held["copy"].backend.status.loading) == (True, True)
        finally:
            may_load.release(2)
