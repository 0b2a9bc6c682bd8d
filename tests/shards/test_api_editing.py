from tests.server.test_editing import *  # noqa: F403
