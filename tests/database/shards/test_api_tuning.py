"""Tuning on shards."""

from tests.database.collections.test_tuning import (  # noqa: F401
    client,
    test_a_tuning_serves_is_fitted_again_and_is_withdrawn_by_unlike_queries,
    test_each_named_vector_has_its_own,
)
