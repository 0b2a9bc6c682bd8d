from tests.database.query.test_hybrid import *  # noqa: F403
