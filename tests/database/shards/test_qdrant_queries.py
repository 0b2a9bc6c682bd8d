from tests.server.qdrant.queries.test_agreement import *  # noqa: F403
