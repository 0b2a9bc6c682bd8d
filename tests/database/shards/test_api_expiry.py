"""Expiry on shards."""

from tests.database.collections.test_expiry import (  # noqa: F401
    client,
    test_only_a_time_that_has_passed_expires_its_point,
)
