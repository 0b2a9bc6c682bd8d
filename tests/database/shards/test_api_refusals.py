import pytest

from tests.server.rest.test_refusals import *  # noqa: F403

pytestmark = pytest.mark.long
