from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.rest import refusal

OLD = {"a": 1, "b": {"c": 2**70}}


@pytest.mark.parametrize(
    ("edit", "expected"),
    [
        ({"set": {"a": None, "b.c": 3}}, {"a": None, "b": {"c": 3}}),
        ({"set": {"b": {"d": 1}}}, {"a": 1, "b": {"d": 1}}),
        ({"unset": ["a", "missing"]}, {"b": {"c": 2**70}}),
        ({"unset": ["a", "b"], "set": {"a": 5}}, {"a": 5}),
        ({"replace": {"z": 1}}, {"z": 1}),
        ({"replace": {}}, {}),
    ],
)
def test_an_edit_changes_only_the_metadata_of_its_points(api, edit, expected):
    docs = api.create(1)
    docs.put([[0.5], [2]], metadata=[OLD, OLD])
    assert docs.call("metadata", ids=[0, 0, "missing"], **edit) == {"count": 1, "version": 2}
    assert list(docs.scrolled()) == [
        {"id": "0", "vector": [0.5], "metadata": expected},
        {"id": "1", "vector": [2], "metadata": OLD},
    ]
    assert docs.call("metadata", ids=["missing"], **edit) == {"count": 0, "version": 2}


USERS = {"users": [{"name": "a", "email": "x"}, {"name": "b"}, 7]}


@pytest.mark.parametrize(
    ("old", "edit", "expected"),
    [
        ({"user": {"email": "x", "n": 1}}, {"unset": ["user.email"]}, {"user": {"n": 1}}),
        ({"a": {"b": 1}, "a.b": 2}, {"unset": [r"a\.b"]}, {"a": {"b": 1}}),
        ({"a": {"b": 1}, "c": 2}, {"unset": ["a.b", "a", "c.d", "e.f"]}, {"c": 2}),
        ({}, {"set": {r"a\.b.c": 1, r"\$d": 2}}, {"a.b": {"c": 1}, "$d": 2}),
        ({}, {"set": {"a": {"b.c": 1}}}, {"a": {"b.c": 1}}),
        ({"a": None}, {"set": {"a.b.c": 1, "a.b.d": {}}}, {"a": {"b": {"c": 1, "d": {}}}}),
        ({"a": "text"}, {"unset": ["a"], "set": {"a.b": 1}}, {"a": {"b": 1}}),
        (USERS, {"unset": ["users.email"]}, {"users": [{"name": "a"}, {"name": "b"}, 7]}),
        (USERS, {"unset": ["users.0", "users.1.name", "users.9"]}, {"users": [None, {}, 7]}),
        (
            USERS,
            {"set": {"users.1.name": "c", "users.email": "y", "users.2": 8}},
            {"users": [{"name": "a", "email": "y"}, {"name": "c", "email": "y"}, 8]},
        ),
        ({"tags": ["a"]}, {"set": {"tags.2": "c", "tags.1": "b"}}, {"tags": ["a", "b", "c"]}),
    ],
)
def test_set_and_unset_take_paths_and_are_safe_to_repeat(api, old, edit, expected):
    docs = api.create(1)
    docs.put([[0], [1]], metadata=[old, old])
    for _ in range(2):
        assert docs.call("metadata", filter={}, **edit) == {"count": 2, "version": 2}
        assert [point["metadata"] for point in docs.scrolled()] == [expected, expected]


@pytest.mark.parametrize(
    ("old", "values", "code", "cause"),
    [
        ({"a": {"b": 1}}, {"a.b.c": 1}, "invalid_request", "of '1' has no object at 'a.b'"),
        ({"a": ["x"]}, {"a.b": 1}, "invalid_request", "no object at 'a' in which to set 'b'"),
        ({"a": ["x"]}, {"a.2": 1}, "invalid_request", "a list at 'a' that is too short"),
        ({}, {"a.b": 1, "a": {}}, "invalid_request", "'a.b' and 'a', which overlap"),
        ({}, {"a": {}, "a.b": 1}, "invalid_request", "'a' and 'a.b', which overlap"),
        ({}, {".".join("a" * 32): {}}, "limit_exceeded", "nested more than 32 deep"),
        ({}, {".".join("a" * 33): 1}, "invalid_filter", "more than 32 steps"),
        ({"a": [{}] * 200_000}, {"a.b": "x" * 900_000}, "limit_exceeded", "1 MiB"),
    ],
)
def test_a_path_that_cannot_be_set_changes_no_point(api, old, values, code, cause):
    docs = api.create(1)
    docs.put([[0], [1]], metadata=[{}, old])
    status, found, message = refusal(docs.send("metadata", filter={}, set=values))
    assert (status, found, cause in message) == (422, code, True), message
    assert [point["metadata"] for point in docs.scrolled()] == [{}, old]


def test_an_edit_that_makes_one_point_too_large_changes_none(api):
    docs = api.create(1)
    docs.put([[0], [1]], metadata=[{}, {"old": "x" * 600_000}])
    status, code, message = refusal(docs.send("metadata", filter={}, set={"new": "x" * 600_000}))
    assert (status, code) == (422, "limit_exceeded")
    assert message.startswith("once edited, the metadata of '1' has 1,200,")
    assert docs.call("count", filter={"new": {"$exists": True}}) == {"count": 0}
    assert docs.call("count") == {"count": 2}


def test_concurrent_edits_of_one_point_all_last(api):
    docs = api.create(1)
    docs.put([[0]])
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda n: docs.call("metadata", ids=[0], set={str(n): n}), range(40)))
    assert docs.call("get", ids=[0])["points"][0]["metadata"] == {str(n): n for n in range(40)}


def test_an_edit_that_changes_nothing_makes_no_version(api):
    docs = api.create(1)
    docs.put([[0], [1]], metadata=[{"a": 1}, {"a": 1}])
    assert docs.call("metadata", filter={}, set={"a": 1}) == {"count": 2, "version": 1}
    assert docs.call("metadata", filter={}, unset=["b"]) == {"count": 2, "version": 1}
    assert docs.call("metadata", ids=[0], set={"a": True}) == {"count": 1, "version": 2}
