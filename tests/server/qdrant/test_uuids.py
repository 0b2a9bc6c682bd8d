"""Under a `uuid` payload index, every spelling of a UUID is one value."""

from uuid import UUID

import pytest

from tests.rest import Remote

ONE, OTHER = "550e8400-e29b-41d4-a716-446655440000", "f47ac10b-58cc-4372-a567-0e02b2c3d479"
SPELLINGS = [
    ONE,
    ONE.upper(),
    UUID(ONE).hex,
    UUID(ONE).hex.upper(),
    f"{{{ONE}}}",
    f"urn:uuid:{ONE.upper()}",
    ONE.replace("e", "E", 1),
]
VALUES = [*SPELLINGS, SPELLINGS[1:3], OTHER.upper(), "no uuid"]
SAME, REST = [*range(len(SPELLINGS) + 1)], [len(VALUES) - 2, len(VALUES) - 1]


class Owners:
    """Points that have each value at the top, in an object, and in the objects of a list."""

    def __init__(self, http, name):
        self.http, self.name = http, name
        self.call("PUT", "", vectors={"size": 1, "distance": "Dot"})
        self.add(VALUES)
        for key in ("u", '"a b".u', "list[].u"):
            self.call("PUT", "/index", field_name=key, field_schema="uuid")

    def call(self, method, path, **body):
        answer = self.http.request(method, f"/collections/{self.name}{path}", json=body)
        assert answer.is_success, answer.text
        return answer.json()["result"]

    def add(self, values, first=0):
        payloads = [{"u": v, "a b": {"u": v}, "list": [{"u": v}], "plain": v} for v in values]
        ids = [*range(first, first + len(values))]
        batch = {"ids": ids, "vectors": [[1]] * len(ids), "payloads": payloads}
        self.call("PUT", "/points", batch=batch)

    def passing(self, **filter):
        page = self.call("POST", "/points/scroll", filter=filter, limit=100)
        return [point["id"] for point in page["points"]]

    def matching(self, key, **match):
        return self.passing(must={"key": key, "match": match})


@pytest.fixture
def owners(http, name):
    return Owners(http, name)


def test_match_takes_any_spelling_for_any_other(owners):
    for spelling in SPELLINGS:
        for key in ("u", '"a b".u', "list[].u"):
            assert owners.matching(key, value=spelling) == SAME
        assert owners.matching("u", any=[spelling, OTHER, "no uuid"]) == SAME + REST
        assert owners.matching("u", **{"except": [spelling]}) == REST
        condition = {"key": "u", "match": {"value": spelling}}
        assert owners.passing(must_not=condition) == REST
        nested = {"key": "list", "filter": {"must": condition}}
        assert owners.passing(must={"nested": nested}) == SAME


def test_a_spelling_that_is_written_later_is_found(owners):
    assert owners.matching("u", value=ONE) == SAME
    owners.add([ONE.replace("b", "B")], first=50)
    assert owners.matching("u", value=ONE) == [*SAME, 50]


def test_a_facet_counts_a_point_once_under_the_usual_spelling(owners):
    hits = owners.call("POST", "/facet", key="u")["hits"]
    counts = [(hit["value"], hit["count"]) for hit in hits]
    assert counts == [(ONE, len(SAME)), (OTHER, 1), ("no uuid", 1)]


def test_searches_and_writes_choose_by_the_same_rule(owners):
    filter = {"must": {"key": "u", "match": {"value": ONE}}}
    hits = owners.call("POST", "/points/query", query=[1], filter=filter)["points"]
    assert [hit["id"] for hit in hits] == SAME
    owners.call("POST", "/points/delete", filter=filter)
    assert owners.passing() == REST


def test_spellings_differ_with_no_index_and_in_our_own_api(owners, http, name):
    assert owners.matching("plain", value=ONE) == [0]
    assert len(owners.call("POST", "/facet", key="plain")["hits"]) == len(SPELLINGS) + 2
    assert Remote(http, name).ids(filter={"u": ONE}) == ["0"]
    assert owners.matching("u", value=ONE) == SAME
    owners.call("DELETE", "/index/u")
    assert owners.matching("u", value=ONE) == [0]
