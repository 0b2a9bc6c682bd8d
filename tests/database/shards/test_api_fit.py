"""A fit learns from the points of every shard."""

from tests.database.query.test_fit import *  # noqa: F403

del test_a_bad_direction_is_refused  # noqa: F821
