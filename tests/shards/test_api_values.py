from tests.server.test_values import *  # noqa: F403
