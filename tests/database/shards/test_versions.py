"""Which versions a shard keeps, in orders of events that a test through HTTP could not choose."""

from contextlib import closing

import numpy as np
import pytest

from orthoplex.database.query.plan import VersionGone
from orthoplex.database.replica.building import rebuild
from orthoplex.database.shards.worker import follower as following
from orthoplex.database.shards.worker.follower import KEPT_STATES, Follower
from orthoplex.storage.records import WHOLE, Batch
from tests.database.in_process import get, replica_of, vectors_of


@pytest.fixture
def store(sqlite_location):
    with closing(sqlite_location.open()) as opened:
        yield opened


@pytest.fixture
def follower(store):
    store.create("c", 1, "l2", {})
    return replica_of(store, kind=Follower, share=WHOLE)


def write(store, value):
    with store.writing(store.find("c").key) as opened:
        return opened.put(Batch(["a"], np.full((1, 1), value, np.float32), [b"{}"])).position


def followed(store, follower, value):
    position = write(store, value)
    follower.follow()
    return position


def value_at(follower, position):
    return vectors_of(get(follower.at(position), ["a"]))[0][0]


def test_a_version_that_it_passed_through_is_read_as_it_was_even_after_a_rebuild(store, follower):
    first, skipped, last = (
        followed(store, follower, 1),
        write(store, 2),
        followed(store, follower, 3),
    )
    rebuild(follower, store.find("c"), [""], lambda _: None)
    assert (value_at(follower, first), value_at(follower, last)) == (1, 3)
    assert list(follower.counts())[-2:] == [first, last]
    with pytest.raises(VersionGone):
        follower.at(skipped)


def test_old_versions_are_let_go_unless_pinned(store, follower, monkeypatch):
    monkeypatch.setattr(following, "KEPT_SECONDS", 3600)
    pinned, unpinned = followed(store, follower, 1), followed(store, follower, 2)
    follower.pin(pinned)
    for _ in range(KEPT_STATES + 1):
        last = followed(store, follower, 3)
    assert (value_at(follower, pinned), unpinned in follower.counts()) == (1, False)

    monkeypatch.setattr(following, "KEPT_SECONDS", -1)
    follower.expire()
    assert follower.counts() == {last: 1}
