from tests.server.api.qdrant.queries.test_agreement import *  # noqa: F403
