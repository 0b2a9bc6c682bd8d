from contextlib import closing

import pytest

from tests.server.grpc.calling import Rpc, grpc_client
from tests.server.qdrant.conftest import http, name  # noqa: F401


@pytest.fixture(scope="module")
def client(server):
    with closing(grpc_client(server)) as connected:
        yield connected


@pytest.fixture(scope="module")
def rpc(server):
    with Rpc(server) as connected:
        yield connected
