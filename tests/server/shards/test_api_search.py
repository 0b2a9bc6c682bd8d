from tests.server.query.test_search import *  # noqa: F403
