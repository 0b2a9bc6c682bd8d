import pytest

from tests.rest import Api
from tests.serving import KEY


@pytest.fixture(scope="module")
def owner(keyed_server):
    """Sends the write key, unless a request gives another."""
    with Api(keyed_server, headers={"api-key": KEY}) as connected:
        yield connected
