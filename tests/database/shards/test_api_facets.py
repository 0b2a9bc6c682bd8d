from tests.database.query.test_facets import *  # noqa: F403
