"""Every shard follows a change of a collection's vectors and text settings."""

from tests.database.collections.test_schema_changes import (  # noqa: F401
    test_a_model_is_changed_by_adding_a_name_and_dropping_the_old_vector,
    test_each_named_dense_vector_keeps_the_recall_promise,
    test_every_kind_of_vector_is_written_read_and_counted,
    test_text_settings_apply_to_search_and_filters_at_once,
)
