"""Two replicas that share a folder, as workers do, and both find the same work due."""

import logging
import threading
import time
from contextlib import closing, contextmanager

import pytest

from orthoplex.database.replica import upkeep as upkeep_module
from orthoplex.database.replica.building import link, rebuild
from orthoplex.database.replica.snapshots import snapshot as snapshot_module
from orthoplex.database.replica.upkeep import Upkeep
from orthoplex.database.runtime.pools import Pool
from orthoplex.storage.location import Location
from orthoplex.storage.records import Batch
from tests.database.in_process import put, replica_of
from tests.rest import clustered

POINTS = 6000


@pytest.fixture
def store(tmp_path):
    with closing(Location(tmp_path / "test.db").open()) as opened:
        opened.create("c", 16, "l2", {})
        yield opened


@pytest.fixture
def first(store, tmp_path):
    replica = replica_of(store, folder=tmp_path / "snapshots")
    put(replica, Batch([*map(str, range(POINTS))], clustered(POINTS, 16), [b"{}"] * POINTS))
    replica.save(wait=True)
    return replica


@pytest.fixture
def second(store, tmp_path, first, monkeypatch, caplog):
    monkeypatch.setattr(upkeep_module, "IDLE_SECONDS", 0)
    caplog.set_level(logging.INFO)
    return replica_of(store, folder=tmp_path / "snapshots")


@contextmanager
def held_back(replica, record):
    """Its upkeep chooses its jobs on entering, and does them on leaving."""
    threads, go = Pool("held", 1), threading.Event()
    threads.submit(go.wait)
    with pytest.MonkeyPatch.context() as patch:
        for lane in replica.runtime.threads.pools:
            patch.setitem(replica.runtime.threads.pools, lane, threads)
        upkeep = Upkeep(replica)
    try:
        upkeep.tend(record)
        yield upkeep
    finally:
        go.set()
        threads.submit(int).result()


def hand_over(first, second):
    first.save(wait=True)
    assert second.adopt()
    return second.state.indexes[""]


@pytest.mark.parametrize("done_meanwhile", [True, False])
def test_linking_is_done_once(store, first, second, caplog, done_meanwhile):
    with held_back(second, store.find("c")) as upkeep:
        assert upkeep.activity.linking == 0
        if done_meanwhile:
            link(first, "", lambda _: None)
            hand_over(first, second)
    assert second.state.views[""].linked_rows > 0
    assert ("linked 'c'" in caplog.text) != done_meanwhile


def test_a_builder_that_is_trying_to_save_still_takes_up_the_others_work(
    store, first, second, caplog
):
    with held_back(second, store.find("c")):
        link(first, "", lambda _: None)
        first.save(wait=True)
        second.snapshot._lock.acquire()
        threading.Timer(0.3, second.snapshot._lock.release).start()
    assert second.state.views[""].linked_rows > 0
    assert "linked 'c'" not in caplog.text


@pytest.mark.parametrize("done_meanwhile", [True, False])
@pytest.mark.parametrize("reason", ["requested", "deletions"])
def test_a_rebuild_is_done_once(store, first, second, caplog, reason, done_meanwhile):
    if reason == "requested":
        store.ask_rebuild(store.find("c").key, {"tables": 8})
    else:
        put(first, Batch([], clustered(0, 16), [], [*map(str, range(POINTS // 2))]))
        second.follow()
    record, index = store.find("c"), second.state.indexes[""]
    with held_back(second, record) as upkeep:
        assert upkeep.activity.reason == reason
        if done_meanwhile:
            rebuild(first, record, [""], lambda _: None)
            index = hand_over(first, second)
    assert (second.state.indexes[""] is index) == done_meanwhile
    assert ("rebuilt 'c'" in caplog.text) != done_meanwhile


def failed_at(replica, record, owner, step):
    """An upkeep whose job ran out of memory in that step."""

    def fail(*_):
        raise MemoryError

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(owner, step, fail)
        with held_back(replica, record) as upkeep:
            pass
    return upkeep


def error_after_a_look(upkeep, record):
    time.sleep(upkeep_module.LOOK_SECONDS)
    upkeep.tend(record)
    return upkeep.activity.error


def test_a_failure_to_link_is_shown_until_another_process_has_linked(store, first, second):
    record = store.find("c")
    upkeep = failed_at(second, record, upkeep_module, "link")
    assert error_after_a_look(upkeep, record) == "MemoryError"
    link(first, "", lambda _: None)
    hand_over(first, second)
    assert error_after_a_look(upkeep, record) is None


def test_a_failure_to_rebuild_is_shown_until_another_process_has_rebuilt(store, first, second):
    store.ask_rebuild(store.find("c").key, {"links": 0})
    link(first, "", lambda _: None)
    hand_over(first, second)
    record = store.find("c")
    upkeep = failed_at(second, record, upkeep_module, "rebuild")
    assert error_after_a_look(upkeep, record).endswith("the rebuild failed: MemoryError")
    rebuild(first, record, [""], lambda _: None)
    hand_over(first, second)
    assert error_after_a_look(upkeep, record) is None


def test_a_failure_to_follow_is_shown_until_a_write_has_caught_up(store, first, second):
    link(first, "", lambda _: None)
    hand_over(first, second)
    put(first, Batch(["theirs"], clustered(1, 16), [b"{}"]))
    upkeep = failed_at(second, store.find("c"), second, "follow")
    assert error_after_a_look(upkeep, store.find("c")) == "MemoryError"
    put(second, Batch(["ours"], clustered(1, 16), [b"{}"]))
    assert error_after_a_look(upkeep, store.find("c")) is None


@pytest.mark.parametrize("gone", ["here", "elsewhere", "only its files"])
def test_a_drop_while_a_snapshot_is_saved_is_no_failure(
    store, first, second, tmp_path, monkeypatch, caplog, gone
):
    def interrupted(*arguments):
        files = write_saved(*arguments)
        if gone != "only its files":
            store.drop(first.record.key)
        (first if gone == "here" else second).snapshot.drop()
        for partial in (tmp_path / "snapshots").glob("*.partial"):
            partial.unlink()
        return files

    write_saved = snapshot_module.write_saved
    monkeypatch.setattr(snapshot_module, "write_saved", interrupted)
    put(first, Batch([f"new-{n}" for n in range(POINTS)], clustered(POINTS, 16), [b"{}"] * POINTS))
    Upkeep(first).close(dropped=False)
    assert ("the snapshot of 'c' failed" in caplog.text) == (gone == "only its files")
    assert not any((tmp_path / "snapshots").iterdir())
