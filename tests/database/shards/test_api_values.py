import pytest

from tests.server.rest.test_values import *  # noqa: F403

pytestmark = pytest.mark.long
