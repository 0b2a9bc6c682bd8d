"""No call waits for ever on a backend that has stopped, and no slow one is cut short."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np
import psycopg
import pytest

from orthoplex.storage import store as store_module
from orthoplex.storage.postgres import backend
from orthoplex.storage.records import Batch, StorageError
from tests.postgres import backends, stopped
from tests.rest import eventually
from tests.storage.model import changed

PATIENCE = 15  # seconds, for a call whose deadline is one


@pytest.fixture
def location(postgres_location):
    return postgres_location


@pytest.fixture(autouse=True)
def short_deadlines(monkeypatch):
    for name in ("PING_SECONDS", "QUESTION_SECONDS", "STATEMENT_SECONDS"):
        monkeypatch.setattr(backend, name, 1, raising=False)


@pytest.fixture
def threads():
    with ThreadPoolExecutor() as pool:
        yield pool


@pytest.fixture
def freeze(location, threads):
    """Stops the database's backends. They wake before the test's threads are waited for."""
    with ExitStack() as stack:
        yield lambda: stack.enter_context(stopped(*backends(location.url)))


def batch(count, dim=512):
    return Batch([*map(str, range(count))], np.ones((count, dim), np.float32), [b"{}"] * count)


@pytest.fixture
def key(store):
    key = store.create("c", 512, "l2", {}).key
    with store.writing(key) as write:
        write.put(batch(600))
    return key


def test_a_pool_of_stopped_connections_costs_one_deadline(store, location, key, threads, freeze):
    with ExitStack() as stack:
        for _ in range(8):
            stack.enter_context(store.reading())
    assert len(backends(location.url)) == 8 + 1  # one is for short questions
    freeze()

    def use_all():
        with ExitStack() as stack:
            return [len(stack.enter_context(store.reading()).collections()) for _ in range(8)]

    assert threads.submit(use_all).result(timeout=6) == [1] * 8


@pytest.mark.long
@pytest.mark.parametrize("call", ["question", "fetch", "statement", "copy", "commit", "rollback"])
def test_each_kind_of_call_gives_up(store, key, threads, freeze, monkeypatch, call):
    monkeypatch.setattr(backend, "SCAN_SECONDS", 1, raising=False)
    monkeypatch.setattr(store_module, "BATCH_BYTES", 1)

    def question():
        with store.reading() as read:
            freeze()
            read.collections()

    def fetch():
        with store.reading() as read:
            batches = read.batches(read.collections()[0])
            next(batches)
            freeze()
            list(batches)

    def statement():
        with store.writing(key) as write:
            freeze()
            write.put(batch(1))

    def copy():
        set_types = psycopg.Copy.set_types
        monkeypatch.setattr(psycopg.Copy, "set_types", lambda *given: (freeze(), set_types(*given)))
        with store.writing(key) as write:
            write.put(batch(5000))

    def commit():
        with store.writing(key):
            freeze()

    def rollback():
        with store.writing(key):
            freeze()
            raise StorageError("the caller's own")

    with pytest.raises(StorageError, match="caller's own" if call == "rollback" else "no answer"):
        threads.submit(locals()[call]).result(PATIENCE)
    assert threads.submit(store.count, key).result(PATIENCE) == 600


def test_closing_ends_a_call_that_would_wait_long(store, location, key, threads, freeze):
    with psycopg.connect(location.url) as own:
        own.execute("LOCK orthoplex_points")
        counting = threads.submit(store.count, key)
        eventually(lambda: backends(location.url, "wait_event_type = 'Lock'"))
        store.close()
        with pytest.raises(StorageError, match="has been closed"):
            counting.result(PATIENCE)


def test_slow_work_outlasts_the_deadline_of_a_question(store, location, key, threads):
    with psycopg.connect(location.url) as own:
        own.execute("LOCK orthoplex_points")
        calls = [threads.submit(changed, store, key, None), threads.submit(store.count, key)]
        eventually(lambda: len(backends(location.url, "wait_event_type = 'Lock'")) == 2)
        dropping = threads.submit(store.drop, key)
        time.sleep(2)
        assert not any(call.done() for call in (*calls, dropping))
    assert (len(calls[0].result().batch.ids), calls[1].result()) == (600, 600)
    dropping.result()
    assert store.count(key) == 0
