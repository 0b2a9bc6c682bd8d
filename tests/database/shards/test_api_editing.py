from tests.database.collections.test_editing import *  # noqa: F403
