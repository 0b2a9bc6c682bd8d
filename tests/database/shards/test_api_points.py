"""Every shard follows each write, and takes its own ids."""

from tests.server.rest.test_points import *  # noqa: F403

del test_a_long_request_is_stored_whole_and_a_late_fault_is_placed  # noqa: F821
del test_a_head_request_is_answered_though_no_body_follows  # noqa: F821
