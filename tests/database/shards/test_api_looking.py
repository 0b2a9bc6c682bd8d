from tests.database.query.test_looking import *  # noqa: F403
