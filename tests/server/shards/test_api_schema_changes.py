from tests.server.collections.test_schema_changes import *  # noqa: F403
