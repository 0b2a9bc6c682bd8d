"""The kinds of plan that only Qdrant's routes make."""

import pytest

from tests.server.qdrant.queries import test_agreement
from tests.server.qdrant.queries.test_agreement import (  # noqa: F401
    draw,
    local,
    test_a_batch_is_answered_as_its_queries_are,
    test_a_matrix_holds_only_its_sample,
    test_a_query_agrees,
    test_a_sample_draws_evenly_from_the_points_that_pass,
    test_a_zero_query_under_cosine_lists_the_points_that_have_the_vector,
    test_facets_agree,
    test_groups_agree,
    test_scrolling_in_the_order_of_a_field_agrees,
    test_the_distance_matrix_agrees,
)


@pytest.fixture(autouse=True)
def fewer_rounds(monkeypatch):
    monkeypatch.setattr(test_agreement, "ROUNDS", test_agreement.ROUNDS // 2)
