from tests.server.api.native.test_values import *  # noqa: F403
