from tests.server.api.qdrant.queries.test_refusals import *  # noqa: F403
