"""Points are deleted once the time in a field has passed."""

import time
from datetime import UTC, datetime, timedelta, timezone

import pytest

import orthoplex
from orthoplex.client import Client, InvalidRequestError
from orthoplex.database.collections import expiring
from orthoplex.database.writes.expiry import DeleteExpired, EarliestTimes, Expiry
from tests.rest import NAMES, eventually
from tests.serving import Server

HOUR = 3600


def put(client, name, values):
    metadata = [{"t": {"at": value}} for value in values.values()]
    client.insert(name, [*values], [[1, 0]] * len(values), metadata)


def ids(client, name):
    return {point.id for point in client.points(name)}


@pytest.fixture
def client(server):
    with Client(server.url) as client:
        yield client


def test_only_a_time_that_has_passed_expires_its_point(client):
    now, name = time.time(), client.create_collection(next(NAMES), 2).name
    east, west = (datetime.now(timezone(timedelta(hours=hours))) for hours in (11, -11))
    gone = {
        "seconds": int(now) - 2 * HOUR,
        "fraction": now - HOUR - 0.5,
        "before 1970": -1,
        "date": "2001-02-03",
        "east": (east - timedelta(hours=2)).isoformat(),
        "ancient": "0001-01-01T00:00:00Z",
    }
    kept = {
        "within the hour": now - HOUR / 2,
        "west": west.isoformat(),
        "milliseconds": int(now - 2 * HOUR) * 1000,
        "huge": 10**400,
        "distant": "9999-12-31T23:59:59Z",
        **{repr(value): value for value in ("1000", "2001", "", "soon", "2001-02-30", None)},
        **{repr(value): value for value in (True, False, [1], ["2001-02-03"], [], {"at": 1})},
    }
    put(client, name, gone | kept)
    client.insert(name, ["lacks it", "in a list"], [[1, 0]] * 2, [{}, {"t": [{"at": 1}]}])
    version = client.set_expiry(name, "t.at", HOUR).version
    eventually(lambda: ids(client, name) == {*kept, "lacks it", "in a list"})
    found = client.get_collection(name)
    assert (found.version, found.expiry) == (version + 1, {"field": "t.at", "after_seconds": HOUR})


def test_a_point_goes_when_its_time_comes_unless_that_was_put_off(client):
    name = client.create_collection(next(NAMES), 2).name
    soon = time.time() + 1.5
    put(client, name, {"a": soon, "b": datetime.fromtimestamp(soon, UTC).isoformat(), "c": soon})
    client.edit_metadata(name, ids=["c"], set={"t": {"at": soon + HOUR}})
    client.set_expiry(name, "t.at")
    while len(left := ids(client, name)) > 1:
        assert len(left) == 3 or time.time() >= soon
        assert time.time() < soon + 60
    assert (left, time.time() >= soon) == ({"c"}, True)


def test_without_the_rule_points_stay(client):
    name, witness = (client.create_collection(next(NAMES), 2).name for _ in range(2))
    for each in (name, witness):
        client.set_expiry(each, "t.at")
    assert client.drop_expiry(name).expiry is None
    put(client, name, {"old": 1})
    for _ in range(2):  # two whole looks
        put(client, witness, {"old": 1})
        eventually(lambda: not client.count(witness))
    assert client.count(name) == 1


@pytest.mark.parametrize(("field", "after"), [("", 0), ("a." * 200, 0), ("a", -1), ("a", 1e300)])
def test_a_bad_rule_is_refused(client, field, after):
    name = client.create_collection(next(NAMES), 2).name
    with pytest.raises(InvalidRequestError, match="after_seconds" if after else "field"):
        client.set_expiry(name, field, after)
    assert client.get_collection(name).expiry is None


def test_what_expired_while_a_folder_was_closed_is_gone_when_it_opens(tmp_path, monkeypatch):
    with orthoplex.open(tmp_path) as db:
        db.create_collection("c", 2)
        put(db, "c", {"soon": time.time() + HOUR, "later": time.time() + 3 * HOUR})
        db.set_expiry("c", "t.at")
    monkeypatch.setattr(time, "time", lambda now=time.time: now() + 2 * HOUR)
    with orthoplex.open(tmp_path) as db:
        assert ids(db, "c") == {"later"}


def test_a_collection_with_nothing_due_is_not_read(monkeypatch):
    reads, looks = [], []
    answer, due = EarliestTimes.answer, expiring.Expirer._due
    monkeypatch.setattr(EarliestTimes, "answer", lambda *args: reads.append(1) or answer(*args))
    monkeypatch.setattr(expiring.Expirer, "_due", lambda self: looks.append(1) or due(self))
    monkeypatch.setattr(expiring, "LOOK_SECONDS", 0)
    with orthoplex.open(":memory:") as db:
        db.create_collection("c", 2)
        put(db, "c", {"later": time.time() + HOUR, "list": [1]})
        db.set_expiry("c", "t.at")
        eventually(lambda: reads)
        looks.clear()
        eventually(lambda: len(looks) > 3)
        assert (len(reads), db.count("c")) == (1, 2)


def test_a_delete_under_an_outdated_rule_deletes_nothing(monkeypatch):
    with orthoplex.open(":memory:") as db:
        db.create_collection("c", 2)
        put(db, "c", {"a": time.time() - HOUR})
        tried, expired = [], Expiry.expired

        def changing_the_rule(self, now):
            db.set_expiry("c", "t.at", 2 * HOUR)
            return expired(self, now)

        def decide(*args, decide=DeleteExpired.decide):
            tried.append(decision := decide(*args))
            return decision

        monkeypatch.setattr(Expiry, "expired", changing_the_rule)
        monkeypatch.setattr(DeleteExpired, "decide", decide)
        db.set_expiry("c", "t.at")
        eventually(lambda: tried)
        assert ({decision.concerned for decision in tried}, db.count("c")) == ({0}, 1)


@pytest.mark.long
def test_servers_and_workers_delete_it_once(tmp_path, location):
    with (
        Server(tmp_path / "a", "--workers", "2", location=location) as first,
        Server(tmp_path / "b", location=location) as second,
        Client(first.url) as a,
        Client(second.url) as b,
    ):
        a.create_collection("c", 2)
        put(a, "c", dict.fromkeys(map(str, range(100)), time.time() + 2) | {"kept": "never"})
        version = a.set_expiry("c", "t.at").version
        eventually(lambda: a.count("c") == b.count("c") == 1)
        assert b.get_collection("c").version == version + 1
        first.stop()
        put(b, "c", {"late": 1})
        eventually(lambda: ids(b, "c") == {"kept"})
