from tests.server.test_refusals import *  # noqa: F403
