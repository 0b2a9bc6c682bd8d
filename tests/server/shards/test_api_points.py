from tests.server.api.native.test_points import *  # noqa: F403
