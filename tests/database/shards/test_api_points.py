from tests.server.rest.test_points import *  # noqa: F403
