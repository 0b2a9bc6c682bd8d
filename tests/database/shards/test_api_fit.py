from tests.database.query.test_fit import *  # noqa: F403
