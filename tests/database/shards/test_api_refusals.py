"""The refusals that can come from a shard, or that depend on what the shards hold."""

from tests.server.rest.test_refusals import (  # noqa: F401
    docs,
    test_a_bad_request_names_its_cause,
    test_a_radius_is_refused_under_dot,
    test_an_answer_that_could_not_be_held_is_refused,
    unchanged,
)
