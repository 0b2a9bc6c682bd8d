from tests.server.qdrant.queries.test_refusals import *  # noqa: F403
