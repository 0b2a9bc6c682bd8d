"""Restarts, crashes, and a second process on the same database."""

import random

import pytest

from tests.reference import matches, nearest
from tests.rest import Api, Remote, clustered, eventually, refusal
from tests.serving import Server


class Model:
    """A collection, beside a dict of what it should hold."""

    def __init__(self, api, metric, rng):
        self.points, self.version, self.settings = {}, 0, {"tables": 9}
        self.remote, self.metric, self.rng = api.create(4, metric, index=self.settings), metric, rng

    def some_ids(self):
        return [str(self.rng.randrange(600)) for _ in range(self.rng.choice([1, 5, 300]))]

    def some_vector(self):  # whole numbers: distances are exact, and many are tied
        return [self.rng.randint(-4, 4) for _ in range(4)]

    def some_filter(self):
        return {"n": {self.rng.choice(["$eq", "$lt", "$gte", "$ne"]): self.rng.randrange(10)}}

    def matching(self, filter):
        return {id: p["vector"] for id, p in self.points.items() if matches(p["metadata"], filter)}

    def wrote(self, answer, count):
        self.version += count > 0
        assert answer == {"count": count, "version": self.version}

    def upsert(self):
        points = [
            {"id": id, "vector": self.some_vector(), "metadata": {"n": self.rng.randrange(10)}}
            for id in self.some_ids()
        ]
        latest = {point["id"]: point for point in points}
        self.wrote(self.remote.call("insert", points=points), len(latest))
        self.points |= latest

    def delete_ids(self):
        ids = self.some_ids()
        self.removed(self.remote.call("delete", ids=ids), self.points.keys() & ids)

    def delete_filter(self):
        filter = self.some_filter()
        self.removed(self.remote.call("delete", filter=filter), self.matching(filter))

    def edit(self):
        filter, new = self.some_filter(), {"n": self.rng.randrange(10)}
        ids = self.matching(filter)
        assert self.remote.call("count", filter=filter) == {"count": len(ids)}
        self.wrote(self.remote.call("metadata", filter=filter, set=new), len(ids))
        for id in ids:
            self.points[id]["metadata"] = new

    def removed(self, answer, ids):
        self.wrote(answer, len(ids))
        for id in ids:
            del self.points[id]

    def rebuild(self):
        self.settings = {"tables": self.rng.randint(1, 8)}
        self.remote.call("rebuild", index=self.settings, wait=self.rng.random() < 0.5)

    def check(self):
        info = self.remote.info()
        assert (info["count"], info["version"]) == (len(self.points), self.version)
        assert info["index"]["asked"] == self.settings
        assert list(self.remote.scrolled(400)) == [self.points[id] for id in sorted(self.points)]
        query, filter = self.some_vector(), self.rng.choice([{}, self.some_filter()])
        expected = nearest(self.matching(filter), query, 20, self.metric)
        assert self.remote.nearest(query, k=20, filter=filter, exact=True) == expected
        found = self.remote.nearest(query, k=20, filter=filter)
        assert len(self.matching(filter).keys() & found) == len(expected)


@pytest.mark.long
def test_random_writes_rebuilds_and_restarts_agree_with_a_dict(tmp_path):
    rng = random.Random(0)
    with Server(tmp_path) as server, Api(server) as api:
        models = [Model(api, metric, rng) for metric in ("l2", "dot", "l1")]
        steps = [Model.upsert] * 4
        steps += [Model.edit, Model.delete_ids, Model.delete_filter, Model.rebuild]
        for ending in (server.kill, server.stop, None):
            for _ in range(30):
                model = rng.choice(models)
                rng.choice(steps)(model)
                model.check()
            if ending:
                ending()
                server.start()
                for model in models:
                    model.check()
                    assert model.remote.info()["index"]["tables"] == model.settings["tables"]


@pytest.fixture(scope="module")
def second(server, tmp_path_factory):
    """Another process on the database of `api`."""
    folder = tmp_path_factory.mktemp("second")
    with (
        Server(folder, data_dir=server.data_dir, env=server.env) as running,
        Api(running) as connected,
    ):
        yield connected


@pytest.mark.long
def test_another_process_follows_writes_and_rebuilds(api, second):
    here = api.create(8)
    there = Remote(second, here.name)
    vectors = clustered(20, 8)
    for row, vector in enumerate(vectors):
        writer, reader = (here, there) if row % 2 else (there, here)
        version = writer.put([vector], [row])["version"]
        assert reader.nearest(vector, k=1, min_version=version) == [str(row)]

    here.call("delete", ids=[3])
    here.call("rebuild", index={"tables": 3})
    eventually(lambda: "3" not in there.ids() and there.info()["index"]["tables"] == 3)


def test_another_process_tells_a_recreated_collection_from_the_old(api, second):
    here = api.create(2)
    there = Remote(second, here.name)
    there.put([[1, 2]], ["old"])
    here.drop()
    api.create(3, name=here.name)
    assert there.put([[1, 2, 3]], ["new"]) == {"count": 1, "version": 1}
    assert there.ids() == ["new"]
    eventually(lambda: here.ids() == ["new"])

    here.drop()
    assert refusal(there.send("delete", ids=["new"]))[:2] == (404, "collection_not_found")
