from tests.database.collections.test_schema_changes import *  # noqa: F403
