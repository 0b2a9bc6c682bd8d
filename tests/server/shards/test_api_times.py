from tests.server.query.test_times import *  # noqa: F403
