from tests.server.qdrant.test_collections import *  # noqa: F403
from tests.server.qdrant.test_writes import *  # noqa: F403
