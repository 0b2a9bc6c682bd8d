"""A formula fails on a shard, and at these edges some shards have no point."""

from tests.server.qdrant.queries.test_refusals import *  # noqa: F403

del test_a_value_out_of_range_gets_422  # noqa: F821
