"""An edit finds its points on the shards while it holds the collection's lock."""

from tests.database.collections.test_editing import (  # noqa: F401
    test_an_edit_that_changes_nothing_makes_no_version,
    test_an_edit_that_makes_one_point_too_large_changes_none,
    test_concurrent_edits_of_one_point_all_last,
)
