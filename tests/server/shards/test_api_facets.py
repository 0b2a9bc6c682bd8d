from tests.server.query.test_facets import *  # noqa: F403
