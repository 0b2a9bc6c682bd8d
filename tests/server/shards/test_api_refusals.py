import pytest

from tests.server.api.native.test_refusals import *  # noqa: F403

pytestmark = pytest.mark.long
