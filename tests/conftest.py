import pytest

from tests.serving import Server


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """One server for all the tests that do not stop it. Each names its own collections."""
    with Server(tmp_path_factory.mktemp("server")) as running:
        yield running
