"""/metrics does not wait for shards, and what it says meanwhile is true."""

from tests.database.shards.clusters import shards_of, worker_process
from tests.postgres import stopped
from tests.rest import eventually


def test_while_a_shard_is_slow_metrics_give_the_collections_and_counts_of_now(api, dask):
    old, dropped = api.create(1), api.create(1)
    old.put([[0]])
    size = eventually(lambda: api.metrics().get(("orthoplex_index_bytes", old.name)))
    old.put([[0], [1], [2]])
    dropped.drop()
    new = api.create(1)
    new.put([[0], [1]])
    with stopped(worker_process(dask, min(shards_of(dask, 4).values())).pid):
        found = api.metrics()
    points = {name[1]: value for name, value in found.items() if name[0] == "orthoplex_points"}
    assert points == {old.name: 3, new.name: 2}
    assert found["orthoplex_index_bytes", old.name] == size
    assert ("orthoplex_index_bytes", new.name) not in found
    eventually(lambda: api.metrics().get(("orthoplex_index_bytes", new.name)))
