"""`count`, `get`, `duplicates`, `delete`, `drop` and `alias`."""

import os
import pty

import pytest

from orthoplex.client import NotFoundError

IDS = ["a", "b", "c", "line\nbreak"]
VECTORS = [[0, 0], [0, 0.25], [0, 0.5], [9, 9]]


@pytest.fixture
def client(either_way):
    return either_way


@pytest.fixture
def run(orthoplex, client, name):
    client.create_collection(name, 2, "l2", vectors={"words": {"kind": "sparse"}})
    vectors = {"": VECTORS, "words": [{7: 0.5}, None, None, None]}
    client.insert(name, IDS, vectors, [{"n": n, "odd": n % 2 == 1} for n in range(4)])
    return lambda command, *words: orthoplex(command, "--collection", name, *words)


@pytest.fixture
def type_in(monkeypatch):
    """Makes standard input a terminal, and types a line there."""
    keyboard, terminal = pty.openpty()
    with os.fdopen(keyboard, "wb", 0) as keys, os.fdopen(terminal) as stdin:
        monkeypatch.setattr("sys.stdin", stdin)
        yield lambda text: keys.write(f"{text}\n".encode())


def test_count_prints_a_bare_number(run):
    assert run("count").out == "4\n"
    assert run("count", "--filter", '{"odd": true}', "--json").json == {"count": 2}


def test_get_shows_what_is_there_and_names_what_is_not(run):
    found = run("get", "--id", "b", "a", "--fields", "n", "--vectors", "--json").json["points"]
    words = {"words": {"indices": [7], "values": [0.5]}}
    assert found == [
        {"id": "b", "metadata": {"n": 1}, "vector": [0, 0.25]},
        {"id": "a", "metadata": {"n": 0}, "vector": [0, 0], "vectors": words},
    ]
    assert "[0.0,0.25]" in run("get", "--id", "a", "b", "--vectors").out
    partly = run("get", "--id", IDS[3], "--id", "absent")
    assert partly.out.splitlines()[1].split(None, 1) == [r"line\nbreak", '{"n": 3, "odd": true}']
    assert (partly.status, "no point 'absent'" in partly.err) == (1, True)


def test_duplicates_lists_pairs_or_groups(run):
    rows = [line.split() for line in run("duplicates", "--radius", 0.3).out.splitlines()]
    assert rows == [["a", "b", "distance"], ["a", "b", "0.25000"], ["b", "c", "0.25000"]]
    assert '["a", "b", "c"]' in run("duplicates", "--radius", 0.3, "--groups").out
    even = run("duplicates", "--radius", 1, "--filter", '{"odd": false}', "--json").json
    assert even == {"pairs": [{"a": "a", "b": "c", "distance": 0.5}], "truncated": False}
    assert "there are more" in run("duplicates", "--radius", 1, "--limit", 1).err


@pytest.mark.parametrize("words", [["delete", "--id", "a"], ["delete", "--filter", "{}"], ["drop"]])
def test_nothing_is_destroyed_with_no_terminal_to_ask_on(run, words):
    done = run(*words)
    assert (done.status, "give --yes" in done.err, run("count").out) == (1, True, "4\n")


def test_delete_says_how_many_and_asks(run, type_in, client, name):
    for answer, status, left in [("", 1, 4), ("no", 1, 4), ("y", 0, 2)]:
        type_in(answer)
        done = run("delete", "--filter", '{"odd": true}')
        assert f"Delete 2 of the 4 points in '{name}'?" in done.err
        assert (done.status, client.count(name)) == (status, left)
    type_in("Yes")
    assert "Delete 1 of the 2 points" in run("delete", "--id", "a", "a", "absent").err
    assert run("delete", "--id", "absent").out == f"Deleted 0 points from '{name}'.\n"
    assert [point.id for point in client.points(name)] == ["c"]


def test_delete_takes_yes_and_either_ids_or_a_filter(run):
    assert run("delete", "--yes").status == run("delete", "--id", "a", "--filter", "{}").status == 2
    assert run("delete", "--id", "a", "b", "--yes", "--json").json["count"] == 2


def test_drop_asks_and_never_goes_through_an_alias(run, orthoplex, type_in, client, name):
    client.change_aliases(set={f"{name}-live": name})
    aliased = orthoplex("drop", "--collection", f"{name}-live", "--yes")
    assert (aliased.status, f"is an alias of '{name}'" in aliased.err) == (1, True)
    type_in("n")
    assert (run("drop").status, client.count(name)) == (1, 4)
    type_in("y")
    assert run("drop").out == f"Dropped '{name}' and its 4 points.\n"
    with pytest.raises(NotFoundError):
        client.count(name)
    client.create_collection(name, 1)
    assert run("drop", "--yes", "--json").json["name"] == name
    assert run("drop", "--yes").status == 1


def test_aliases_are_set_listed_and_removed(run, orthoplex, client, name):
    old, new = f"{name}-old", f"{name}-new"
    assert orthoplex("alias", "--set", old, name, "--json").json["aliases"][old] == name
    assert [old, name] in [line.split() for line in orthoplex("alias").out.splitlines()]
    assert orthoplex("alias", "--set", new, name, "--unset", "absent").status == 1
    assert orthoplex("alias", "--set", new, name, "--set", new, "other").status == 1
    assert new not in client.list_aliases()
    assert orthoplex("alias", "--set", new, name, "--unset", old).status == 0
    assert client.list_aliases().keys() & {old, new} == {new}


def test_serve_prints_the_consoles_address(server):
    assert f"Its console is at {server.url}/console\n" in server.output
