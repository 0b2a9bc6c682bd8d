"""Ordered pages, fields and groups are merged, and each kind of filter reaches the shards."""

from tests.database.query.test_looking import *  # noqa: F403

del test_a_cursor_of_another_order_is_refused  # noqa: F821
del test_a_bad_operand_is_refused_with_its_place  # noqa: F821
del test_a_polygons_edges_go_the_short_way_round  # noqa: F821
