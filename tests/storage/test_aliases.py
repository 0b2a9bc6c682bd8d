"""Further names for collections."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from orthoplex.storage.records import Definition, NameTaken, NoSuchCollection
from tests.postgres import backends
from tests.rest import eventually


@pytest.fixture
def records(store):
    records = {name: store.create(name, 2, "l2", {}) for name in "ab"}
    store.change_aliases(lambda _: {"x": "a", "y": "a", "z": "b"})
    return records


def test_an_alias_finds_its_collection_until_it_is_moved_or_unset(store, records):
    assert [store.find(name) for name in ("x", "z", "X")] == [records["a"], records["b"], None]

    def move(current):
        current["x"] = current.pop("z")
        return current

    assert store.change_aliases(move) == store.aliases() == {"x": "b", "y": "a"}
    assert (store.find("x"), store.find("z")) == (records["b"], None)
    listed, _, aliases = store.listing()
    assert ({each.name: each for each in listed}, aliases) == (records, {"x": "b", "y": "a"})


@pytest.mark.parametrize(
    ("change", "error", "named"),
    [
        (lambda _: {"new": "a", "b": "a"}, NameTaken, "b"),
        (lambda _: {"new": "a", "x": "missing"}, NoSuchCollection, "missing"),
        (lambda current: current | {"new": "x"}, NoSuchCollection, "x"),
        (lambda current: current.clear() or current["unset"], KeyError, "unset"),
    ],
)
def test_a_refused_change_changes_nothing(store, records, change, error, named):
    with pytest.raises(error) as raised:
        store.change_aliases(change)
    assert raised.value.args == (named,)
    assert store.aliases() == {"x": "a", "y": "a", "z": "b"}


def test_an_alias_holds_its_name_until_its_collection_is_dropped(store, records):
    with pytest.raises(NameTaken):
        store.create("x", 2, "l2", {})
    store.drop(records["a"].key)
    assert store.aliases() == {"z": "b"}
    assert store.create("x", 2, "l2", {}) == store.find("x")


def test_concurrent_changes_lose_none(store, location, records):
    def add(writer):
        with closing(location.open()) as own:
            for i in range(10):
                own.change_aliases(lambda current, i=i: current | {f"{writer}-{i}": "a"})

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(add, range(3)))
    assert len(store.aliases()) == 33


@pytest.mark.parametrize("location", ["postgres"], indirect=True)
@pytest.mark.parametrize("race", ["alias, create", "create, alias", "alias, drop"])
def test_the_second_of_two_racing_writers_sees_the_first(store, location, records, race):
    def add_alias(current):
        return current | {"new": "b"}

    with ThreadPoolExecutor(1) as pool:
        with store.loading() as first:
            if race == "create, alias":
                first.add(Definition("new", 2, "l2", {}, {}), 0, (), replace=False)
                second = pool.submit(store.change_aliases, add_alias)
            else:
                first.change_aliases(add_alias)
                if race == "alias, create":
                    second = pool.submit(store.create, "new", 2, "l2", {})
                else:
                    second = pool.submit(store.drop, records["b"].key)
            eventually(lambda: backends(location.url, "wait_event_type = 'Lock'"))
            assert store.listing().aliases == {"x": "a", "y": "a", "z": "b"}  # no reader waits
        if race == "alias, drop":
            second.result()
            assert store.aliases() == {"x": "a", "y": "a"}
        else:
            assert isinstance(second.exception(), NameTaken)
