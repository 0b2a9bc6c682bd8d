from tests.server.runtime.test_deadlines import (  # noqa: F401
    docs,
    test_short_reads_and_metrics_are_answered_amid_many_long_ones,
    test_work_stops_when_its_client_leaves,
)
