from tests.database.query.test_times import *  # noqa: F403
