from tests.database.query.test_search import *  # noqa: F403
