from tests.server.test_points import *  # noqa: F403
