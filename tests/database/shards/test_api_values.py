"""Times and long integers cross to the shards and back, and are merged in order."""

from tests.database.query.test_times import (  # noqa: F401
    docs,
    test_a_time_with_no_zone_is_in_utc,
    test_times_are_ordered_together_with_a_zone_or_without,
)
from tests.server.rest.test_values import (  # noqa: F401
    test_integers_of_any_length_are_kept_filtered_and_edited,
)
