import pytest

from tests.rest import Api
from tests.serving import KEY, Server


@pytest.fixture(scope="package")
def limited(tmp_path_factory):
    """It has two workers, a key and gRPC, and logs every request as slow."""
    flags = ("--workers", "2", "--slow-ms", "0", "--grpc-port", "0")
    with Server(tmp_path_factory.mktemp("limits"), *flags, env={"ORTHOPLEX_API_KEY": KEY}) as made:
        yield made
    assert "Traceback" not in made.output


@pytest.fixture
def owner(limited):
    """Each request has a connection of its own, and so may reach either worker."""
    with Api(limited, headers={"api-key": KEY, "connection": "close"}) as connected:
        yield connected
