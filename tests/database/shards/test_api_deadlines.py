from tests.database.shards.clusters import shards_of, worker_process
from tests.postgres import stopped
from tests.rest import eventually
from tests.server.test_deadlines import (  # noqa: F401
    cores_in_use,
    docs,
    leave_amid,
    test_short_reads_and_metrics_are_answered_amid_many_long_ones,
    test_work_stops_when_its_client_leaves,
)


def test_a_request_whose_client_has_left_waits_for_no_shard(server, api, dask, docs):  # noqa: F811
    with stopped(worker_process(dask, min(shards_of(dask, 4).values())).pid):
        leave_amid(server, api, docs, "count")
        assert api.get("/readyz").is_success  # so it did not end by giving up on the shard
    eventually(lambda: cores_in_use(server) < 0.25, seconds=10)
    assert docs.call("count")["count"] == 10_000
