"""Each shard links its own share."""

from tests.database.replica.test_linking import linked
from tests.rest import clustered


def test_shards_answer_from_links(api):
    docs = api.create(32)
    docs.put(clustered(30_000, 32))
    docs.call("rebuild", wait=True)  # or some rows would be in tails, which are not linked
    linked(docs, 30_000)
    measured = docs.call("evaluate", k=40)
    assert measured["plans"]["walk"] > 150
    assert measured["ask"] <= measured["target"] <= measured["recall"]
