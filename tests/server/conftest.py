import pytest

from tests.server.rest import Api


@pytest.fixture(scope="session")
def api(server):
    with Api(server) as connected:
        yield connected
