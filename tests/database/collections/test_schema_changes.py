"""Vector names, text settings and aliases change while a collection serves."""

import numpy as np
import pytest

from tests.database.documents import VECTORS, Documents
from tests.rest import Remote, clustered, refusal


def test_every_kind_of_vector_is_written_read_and_counted(api):
    docs = Documents(api).write()
    docs.check(docs.remote)
    docs.remote.call("rebuild", wait=True)
    docs.write(1).check(docs.remote)
    for name, found in docs.remote.info()["vectors"].items():
        assert found.items() >= VECTORS[name].items()
        assert found["count"] == sum(name in vectors for vectors in docs.vectors.values())


def test_base64_answers_can_be_sent_back(api):
    docs, copy = Documents(api).write(1), Documents(api)
    copy.remote.call("insert", points=list(docs.remote.scrolled(encoding="base64")))
    docs.check(copy.remote)


def test_a_model_is_changed_by_adding_a_name_and_dropping_the_old_vector(api):
    docs = api.create(1)
    docs.put([[0], [1]], metadata=[{"a": 0}, {"a": 1}])
    assert refusal(docs.send("insert", points=[{"id": 2}]))[2] == "points[0].vector is required"
    assert refusal(docs.send("vectors", points=[{"id": 1, "vector": None}]))[0] == 422
    assert "only vector" in refusal(api.delete(f"{docs.path}/vector"))[2]

    url = f"{docs.path}/vectors/new/é"
    added = api.put(url, json={"dim": 2, "metric": "l2"}).raise_for_status().json()
    assert api.put(url, json={"dim": 2, "metric": "l2"}).json()["version"] == added["version"]
    assert refusal(api.put(url, json={"dim": 3}))[:2] == (409, "vector_exists")
    points = [{"id": i, "vectors": {"new/é": [-i, 0]}} for i in range(3)]
    assert docs.call("vectors", points=points)["count"] == 2
    assert (docs.nearest([0]), docs.nearest([-1, 0], using="new/é")) == (["0", "1"], ["1", "0"])

    assert api.delete(f"{docs.path}/vector").raise_for_status().json()["dim"] is None
    assert docs.nearest([-1, 0]) == ["1", "0"]
    docs.call("insert", points=points[2:])
    assert docs.call("get", ids=[1])["points"] == [points[1] | {"id": "1", "metadata": {"a": 1}}]
    assert refusal(docs.send("insert", points=[{"id": 3, "vector": [1]}]))[1] == "unknown_vector"

    api.delete(url).raise_for_status()
    api.put(url, json={"dim": 2}).raise_for_status()
    assert (docs.nearest([1, 0]), docs.info()["count"]) == ([], 3)


def test_each_named_dense_vector_keeps_the_recall_promise(api):
    spaces = {"a": {"dim": 48}, "b": {"dim": 32, "metric": "l2"}}
    docs, a, b = api.create(None, vectors=spaces), clustered(9000, 48, 1), clustered(9000, 32, 2)
    points = [{"id": i, "vectors": {"a": a[i].tolist()}} for i in range(100, 9000)]
    docs.call("insert", points=points)
    docs.call(
        "vectors", points=[{"id": i, "vectors": {"b": b[i].tolist()}} for i in range(8999, 300, -1)]
    )
    for name, vectors in (("a", a), ("b", b)):
        found = docs.nearest_each(vectors[:100], using=name, recall=0.9)
        first, unit = (
            (100, vectors / np.linalg.norm(vectors, axis=1)[:, None])
            if name == "a"
            else (301, vectors)
        )
        true = [
            first + np.argsort(np.linalg.norm(unit[first:] - q, axis=1))[:10] for q in unit[:100]
        ]
        assert sum(len({*map(int, f)} & {*t}) for f, t in zip(found, true, strict=True)) >= 900
        assert set(docs.call("evaluate", using=name, recall=0.9)["plans"]) != {"exact"}


def test_text_settings_apply_to_search_and_filters_at_once(api):
    def found():
        by_search = [hit["id"] for hit in docs.call("query", text={"a.b": "the cafe"})["hits"]]
        return by_search, docs.ids(filter={"a.b": {"$text": "the cafe"}})

    docs = api.create(1)
    docs.put([[0], [0]], metadata=[{"a": {"b": "Cafés"}}, {"a": {"b": "the end"}}])
    assert found() == (["1"], [])
    settings = {"language": "english", "stopwords": True, "fold_accents": True}
    assert api.put(f"{docs.path}/text/a.b", json=settings).json()["text"] == {"a.b": settings}
    assert found() == (["0"], ["0"])
    assert "text" not in api.put(f"{docs.path}/text/a.b", json={}).json()
    assert found() == (["1"], [])
    _, code, message = refusal(api.put(f"{docs.path}/text/a", json={"language": "elvish"}))
    assert (code, "german" in message) == ("invalid_settings", True)


def test_aliases_change_together_or_not_at_all(api):
    def change(**body):
        return api.post("/v1/aliases", json=body)

    old, new = api.create(1), api.create(1)
    live, spare = Remote(api, f"{old.name}.live"), f"{old.name}.spare"
    new.put([[1], [2]])
    assert change(set={live.name: old.name}).json()["aliases"][live.name] == old.name
    live.put([[0]])
    assert (live.info()["name"], old.ids()) == (old.name, ["0"])

    assert refusal(change(set={live.name: new.name, spare: "none"}))[:2] == (
        404,
        "collection_not_found",
    )
    assert refusal(change(set={live.name: new.name, old.name: new.name}))[0] == 409
    assert refusal(change(set={"a b": new.name}))[0] == 422
    assert "alias" in refusal(api.post("/v1/collections", json={"name": live.name, "dim": 1}))[2]
    assert live.ids() == ["0"]

    change(set={live.name: new.name, spare: live.name}, unset=["none"]).raise_for_status()
    assert (live.ids(), Remote(api, spare).ids()) == (["0", "1"], ["0"])
    change(unset=[spare]).raise_for_status()
    new.drop()
    api.create(1, name=new.name)
    assert not {live.name, spare} & api.get("/v1/aliases").json()["aliases"].keys()
    assert refusal(live.send("count"))[0] == refusal(Remote(api, spare).send("count"))[0] == 404


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ({}, "'dim', or 'vectors'"),
        ({"metric": "l2", "vectors": {}}, "no 'dim'"),
        ({"vectors": {"": {"dim": 1}}}, "at least 1 character"),
        ({"vectors": {"a": {}}}, "vectors.a is dense, and so must have 'dim'"),
        ({"vectors": {"a": {"kind": "sparse", "dim": 1}}}, "takes no 'dim'"),
        ({"vectors": {f"v{i}": {"dim": 1} for i in range(65)}}, "64"),
    ],
)
def test_a_bad_description_is_refused(api, body, cause):
    status, _, message = refusal(api.post("/v1/collections", json={"name": "bad", **body}))
    assert (status, cause in message) == (422, True), message


def test_one_bad_named_vector_refuses_the_whole_write(api):
    docs = api.create(None, vectors=VECTORS)
    for route in ("insert", "vectors"):
        points = [{"id": 0}, {"id": 1, "vectors": {"image": [1, 2]}}]
        assert refusal(docs.send(route, points=points))[2].startswith(
            "points[1].vectors['image'] has 2"
        )
        assert (
            refusal(docs.send(route, points=[{"id": 1, "vectors": {"x": [1]}}]))[1]
            == "unknown_vector"
        )
    assert docs.info()["version"] == 0


def test_dropping_an_alias_is_refused_and_destroys_nothing(api):
    docs = api.create(1)
    docs.put([[0]])
    alias = f"{docs.name}-alias"
    api.post("/v1/aliases", json={"set": {alias: docs.name}}).raise_for_status()
    status, code, message = refusal(api.delete(f"/v1/collections/{alias}"))
    assert (status, code) == (409, "is_alias")
    assert "POST /v1/aliases" in message
    assert Remote(api, alias).ids() == ["0"]
