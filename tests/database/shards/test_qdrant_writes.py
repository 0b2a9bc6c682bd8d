"""The writes that first look their points up on the shards, and the settings that shards use."""

from tests.server.qdrant import test_writes
from tests.server.qdrant.test_collections import (  # noqa: F401
    call,
    test_an_index_counts_the_points_that_have_a_value_of_its_type,
    test_changing_the_idf_modifier_keeps_the_vectors_and_changes_the_scores,
)
from tests.server.qdrant.test_writes import (  # noqa: F401
    one_point,
    test_each_operation_of_a_batch_sees_those_before_it,
)


def test_random_writes_agree_with_local_mode(client, name):
    test_writes.test_random_writes_agree_with_local_mode(client, name, "several")


def test_long_random_batches_agree_with_local_mode(client, name):
    test_writes.test_long_random_batches_agree_with_local_mode(client, name, "several")
