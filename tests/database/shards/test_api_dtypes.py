"""Each shard reads its share of narrow vectors, and sends them on as float32."""

from tests.database.query.test_dtypes import (  # noqa: F401
    test_a_multi_vector_is_ranked_by_its_stored_values,
    test_every_read_answers_as_it_does_for_the_same_values_in_float32,
)
