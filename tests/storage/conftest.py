from contextlib import closing

import pytest


@pytest.fixture
def store(location):
    with closing(location.open()) as opened:
        yield opened


@pytest.fixture
def database(location):
    """The same database, as another process would have it."""
    with closing(location.connect()) as connected:
        yield connected
