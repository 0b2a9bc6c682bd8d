from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.server.rest import refusal

OLD = {"a": 1, "b": {"c": 2**70}}


@pytest.mark.parametrize(
    ("edit", "expected"),
    [
        ({"set": {"a": None, "b.c": 3}}, {"a": None, "b": {"c": 2**70}, "b.c": 3}),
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
