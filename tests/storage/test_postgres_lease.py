"""A stopped writer loses its collection's lock, and a slow one does not.

Each case takes as long as a real lease, so the cases run side by side.
"""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
import psycopg
import pytest

from orthoplex.storage.location import Location
from orthoplex.storage.records import Batch, StorageError
from tests.pgbouncer import pooled
from tests.postgres import backends, end_backends
from tests.rest import eventually
from tests.storage.model import changed

DIM = 8192
WRITER = f"""
import os, pathlib, signal, sys, time
import numpy as np, psycopg
from orthoplex.storage.location import Location
from orthoplex.storage.records import Batch, StorageError

url, name, place = sys.argv[1:]
stops = [place]

def stop_at(here):
    if here in stops:
        stops.clear()
        os.kill(os.getpid(), signal.SIGSTOP)

def stopping_copy(copy, row, write_row=psycopg.Copy.write_row):
    write_row(copy, row)
    if row[1] == b"late-20":
        stop_at("copy")

def stopping_fetch(cursor, size, fetchmany=psycopg.ServerCursor.fetchmany):
    if "fetch" in stops:  # asks for more than the sockets hold, and does not read it
        cursor.connection.pgconn.send_query(b'FETCH ALL FROM "%s"' % cursor.name.encode())
        stop_at("fetch")
    return fetchmany(cursor, size)

psycopg.Copy.write_row, psycopg.ServerCursor.fetchmany = stopping_copy, stopping_fetch
store = Location.of(url, pathlib.Path()).open()
try:
    with store.writing(store.find(name).key) as write:
        stop_at("decide")
        with write.changes(None) as changes:
            list(changes.batches)
        ids = [f"late-{{i}}" for i in range(200)]
        write.put(Batch(ids, np.ones((200, {DIM}), np.float32), [b"{{}}"] * 200))
        stop_at("commit")
except StorageError:
    sys.exit(3)
"""


def put(store, key, ids):
    with store.writing(key) as write:
        batch = Batch(ids, np.ones((len(ids), DIM), np.float32), [b"{}"] * len(ids))
        return write.put(batch).version


@pytest.mark.long
def test_the_lock_lapses_wherever_a_writer_stops_and_never_while_it_runs(postgres):
    url = postgres.new_database()
    with ThreadPoolExecutor(16) as threads, ExitStack() as stack:
        routes = {"direct": url, "pooled": stack.enter_context(pooled(url))}
        stores = {
            route: stack.enter_context(closing(Location.of(routes[route], Path()).open()))
            for route in routes
        }

        def outlive_a_stopped_writer(route, place):
            store, name = stores[route], f"{route}-{place}"
            key = store.create(name, DIM, "l2", {}).key
            ids = [str(i) for i in range(600 if place == "fetch" else 1)]
            put(store, key, ids)
            with subprocess.Popen([sys.executable, "-c", WRITER, routes[route], name, place]) as it:
                try:
                    assert os.WIFSTOPPED(os.waitpid(it.pid, os.WUNTRACED)[1])
                    assert put(store, key, ["other"]) == 2
                    it.send_signal(signal.SIGCONT)
                    assert it.wait(30) == 3
                finally:
                    it.kill()
            changes = changed(store, key, None)
            assert (changes.record.version, set(changes.batch.ids)) == (2, {*ids, "other"})

        def think_for_long(route):
            store = stores[route]
            key = store.create(f"{route}-slow", DIM, "l2", {}).key
            with store.writing(key) as write:
                waiter = threads.submit(put, store, key, ["second"])
                time.sleep(14)
                write.put(Batch.deleting(["first"], DIM))
            assert waiter.result() == 2

        def leave_another_program_alone():
            key = stores["direct"].create("theirs", DIM, "l2", {}).key
            with psycopg.connect(url) as own:
                own.execute("SELECT FROM orthoplex_collections WHERE key = %s FOR UPDATE", [key])
                waiter = threads.submit(put, stores["direct"], key, ["after"])
                time.sleep(14)
                assert own.execute("SELECT 1").fetchall() == [(1,)]
            assert waiter.result() == 1

        cases = {"another program": threads.submit(leave_another_program_alone)}
        for route in routes:
            cases[route, "slow"] = threads.submit(think_for_long, route)
            for place in ("decide", "fetch", "copy", "commit"):
                cases[route, place] = threads.submit(outlive_a_stopped_writer, route, place)
        assert {name: repr(e) for name, case in cases.items() if (e := case.exception())} == {}


@pytest.mark.long
def test_a_write_whose_heartbeat_failed_is_not_acknowledged(postgres_location):
    with closing(postgres_location.open()) as store:
        key = store.create("c", DIM, "l2", {}).key

        def write_and_lose_the_connection():
            with store.writing(key) as write, psycopg.connect(postgres_location.url) as own:
                write.put(Batch(["a"], np.ones((1, DIM), np.float32), [b"{}"]))
                [pid] = eventually(lambda: backends(postgres_location.url, "xact_start < now()"))
                own.execute("SELECT pg_terminate_backend(%s)", [pid])
                time.sleep(3)

        with pytest.raises(StorageError, match="lost its lock or connection"):
            write_and_lose_the_connection()
        assert store.count(key) == 0


def test_a_copy_that_ends_after_a_pooler_lost_its_backend_is_a_storage_error(postgres, monkeypatch):
    """Postgres and the pooler then each send an error, where the driver expects one answer."""

    def write_row(copy, row, write_row=psycopg.Copy.write_row):
        write_row(copy, row)
        if row[1] == b"0":
            end_backends(url, "query LIKE 'COPY%'")

    url = postgres.new_database()
    monkeypatch.setattr(psycopg.Copy, "write_row", write_row)
    batch = Batch([*map(str, range(200))], np.ones((200, 1), np.float32), [b"{}"] * 200)
    with pooled(url) as through, closing(Location.of(through, Path()).open()) as store:
        key = store.create("c", 1, "l2", {}).key
        with pytest.raises(StorageError, match="connection"), store.writing(key) as write:
            write.put(batch)
        assert store.count(key) == 0
