from tests.server.collections.test_editing import *  # noqa: F403
