"""The seeded comparisons with qdrant-client's local mode, by a client that has `prefer_grpc`."""

import pytest

from tests.server.qdrant import test_differential
from tests.server.qdrant.queries.test_agreement import (  # noqa: F401
    draw,
    local,
    test_a_batch_is_answered_as_its_queries_are,
    test_a_matrix_holds_only_its_sample,
    test_a_query_agrees,
    test_a_sample_draws_evenly_from_the_points_that_pass,
    test_a_zero_query_under_cosine_lists_the_points_that_have_the_vector,
    test_examples_from_another_collection_or_vector_agree,
    test_facets_agree,
    test_groups_agree,
    test_scrolling_in_the_order_of_a_field_agrees,
    test_the_distance_matrix_agrees,
)
from tests.server.qdrant.test_differential import (  # noqa: F401
    test_random_operations_agree_with_local_mode,
)
from tests.server.qdrant.test_writes import (  # noqa: F401
    test_long_random_batches_agree_with_local_mode,
    test_random_writes_agree_with_local_mode,
)

pytestmark = pytest.mark.filterwarnings("ignore:Local mode performs exact")


@pytest.fixture(autouse=True)
def no_payload_is_an_empty_one(monkeypatch):
    """A message cannot tell them apart."""
    as_json = test_differential.as_json
    monkeypatch.setattr(test_differential, "as_json", lambda payload: as_json(payload or {}))


def test_the_client_really_speaks_grpc(client, http):
    def counted():
        lines = http.get("/metrics").text.splitlines()
        route = 'route="/qdrant.Collections/List",status="200"'
        return sum(float(line.split()[1]) for line in lines if route in line and "_count" in line)

    before = counted()
    client.get_collections()
    assert counted() == before + 1
