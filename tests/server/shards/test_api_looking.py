from tests.server.query.test_looking import *  # noqa: F403
