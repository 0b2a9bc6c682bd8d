import pytest

from tests.server.api.native.test_values import *  # noqa: F403

pytestmark = pytest.mark.long
