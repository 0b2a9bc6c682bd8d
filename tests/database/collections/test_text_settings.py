"""Each API keeps the text settings that it gave a field."""

from contextlib import closing

import pytest

from tests.rest import Api, Remote
from tests.serving import Server

ENGLISH = {"language": "english"}
PREFIXES = {"type": "text", "tokenizer": "prefix"}
STEMS = {"type": "text", "stemmer": {"type": "snowball", "language": "english"}}


class Field:
    """The field `a.f` of one point, through both APIs."""

    def __init__(self, docs, key="a.f"):
        self.docs, self.key, self.qdrant = docs, key, f"/collections/{docs.name}"
        docs.put([[0]], metadata=[{"a": {"f": "running foxes in C++"}}])

    def set_text(self, settings):
        self.docs.http.put(f"{self.docs.path}/text/a.f", json=settings).raise_for_status()

    def index(self, params):
        body = {"field_name": self.key, "field_schema": params}
        self.docs.http.put(f"{self.qdrant}/index", json=body).raise_for_status()

    def delete_index(self):
        self.docs.http.delete(f"{self.qdrant}/index/{self.key}").raise_for_status()

    def ours(self):
        """Which of a stem and a prefix find the point."""
        found = [
            word for word in ("runs", "runn") if self.docs.ids(filter={"a.f": {"$text": word}})
        ]
        for word in ("runs", "runn"):
            assert bool(self.docs.call("query", text={"a.f": word})["hits"]) == (word in found)
        return found

    def qdrants(self, words=("runs", "runn")):
        def count(word):
            body = {"filter": {"must": {"key": "a.f", "match": {"text": word}}}}
            answer = self.docs.http.post(f"{self.qdrant}/points/count", json=body)
            return answer.json()["result"]["count"]

        return [word for word in words if count(word)]


@pytest.mark.parametrize("key", ["a.f", '"a"[].f'])
@pytest.mark.parametrize("index_first", [False, True])
@pytest.mark.parametrize("params", [PREFIXES, STEMS, "text"])
def test_our_settings_outlast_a_text_index(api, params, index_first, key):
    field = Field(api.create(1), key)
    steps = [lambda: field.set_text(ENGLISH), lambda: field.index(params)]
    for step in reversed(steps) if index_first else steps:
        step()
    for step in (lambda: None, field.delete_index):
        step()
        assert (field.ours(), field.docs.info()["text"]) == (["runs"], {"a.f": ENGLISH})


@pytest.mark.parametrize("index_first", [False, True])
def test_a_text_index_keeps_its_settings_beside_ours(api, index_first):
    field = Field(api.create(1))
    steps = [lambda: field.set_text(ENGLISH), lambda: field.index(PREFIXES)]
    for step in reversed(steps) if index_first else steps:
        step()
    assert (field.ours(), field.qdrants()) == (["runs"], ["runn"])
    field.set_text({})
    assert (field.ours(), field.qdrants()) == ([], ["runn"])


def test_qdrants_api_finds_words_by_its_own_rules(api):
    field = Field(api.create(1))
    assert field.qdrants(["C#", "foxes.running"]) == ["C#", "foxes.running"]
    scores = []
    for words in ("C", "C++"):
        body = {"query": {"text": words}, "using": "a.f"}
        answer = api.post(f"{field.qdrant}/points/query", json=body).raise_for_status()
        scores += [hit["score"] for hit in answer.json()["result"]["points"]]
    assert scores[0] == scores[1]


def test_a_field_without_settings_of_ours_follows_its_text_index(api):
    field = Field(api.create(1), '"a"[].f')
    field.index(STEMS)
    assert (field.ours(), field.docs.ids(filter={"a.f": {"$text": "C#"}})) == (["runs"], [])
    field.index(PREFIXES)
    assert field.ours() == ["runn"]
    field.delete_index()
    assert (field.ours(), "text" in field.docs.info()) == ([], False)


def test_an_index_whose_settings_were_stored_as_the_fields_takes_them_along(
    tmp_path, sqlite_location
):
    properties = {"text": {"a.f": {"tokenizer": "prefix"}}, "qdrant_indexes": {"a.f": PREFIXES}}
    with closing(sqlite_location.open()) as store:
        store.create("stored", 1, "l2", {}, properties)
    with Server(tmp_path, location=sqlite_location) as server, Api(server) as api:
        field = Field(Remote(api, "stored"))
        assert field.ours() == field.qdrants() == ["runn"]
        field.delete_index()
        assert field.ours() == field.qdrants() == []
