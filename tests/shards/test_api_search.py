from tests.server.test_search import *  # noqa: F403
