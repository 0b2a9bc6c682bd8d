from tests.server.api.qdrant.test_collections import *  # noqa: F403
from tests.server.api.qdrant.test_writes import *  # noqa: F403
