from tests.server.query.test_hybrid import *  # noqa: F403
