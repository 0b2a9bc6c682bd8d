"""Here `server` has four shards on a local Dask cluster, and its data in Postgres.

Starting a cluster is slow, so other front servers join that one. The files `test_api_*` and
`test_qdrant_*` repeat those of the API's tests in which shards have a part: a plan is sent, parts
are merged, or a write is followed. `pytest --shards N` runs all of the API's tests on N shards.
"""

import pytest

from orthoplex.storage.location import Location
from tests.database.shards.clusters import LocalServer
from tests.rest import Api
from tests.server.qdrant.conftest import client, http, name  # noqa: F401

collect_ignore = ["long"]  # python -m benchmarks.shards faults runs these


@pytest.fixture(scope="package")
def server(postgres, tmp_path_factory):
    folder = tmp_path_factory.mktemp("shards")
    with LocalServer(folder, 4, Location.of(postgres.new_database(), folder)) as running:
        yield running
    assert "Traceback" not in running.output


@pytest.fixture(scope="module")
def api(server):
    """Leaves no collection behind, which every later shard would have to load."""
    with Api(server) as connected:
        yield connected
        for collection in connected.get("/v1/collections").json()["collections"]:
            connected.delete(f"/v1/collections/{collection['name']}").raise_for_status()


@pytest.fixture(scope="package")
def dask(server):
    with server.dask() as connected:
        yield connected
