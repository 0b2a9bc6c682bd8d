"""A token's filter on our own routes. Qdrant's are made of the same plans and writes."""

import pytest

from tests.server.tokens import test_filters
from tests.server.tokens.conftest import owner  # noqa: F401
from tests.server.tokens.routes import READS, WRITES, C, P
from tests.server.tokens.test_filters import *  # noqa: F403
from tests.serving import KEY


@pytest.fixture(scope="module")
def keyed_server(server, api, tmp_path_factory):
    """`api` drops the collections afterwards."""
    with server.front(
        tmp_path_factory.mktemp("keyed"), 4, f"--api-key={KEY}", "--grpc-port=0"
    ) as front:
        yield front


@pytest.mark.parametrize(
    "route",
    [*(r for r in READS if C in r), f"POST {P}/search/matrix/pairs", "RPC Points/Query/{name}"],
)
def test_a_read_answers_as_if_there_were_no_other_points(owner, shared, alone, route):  # noqa: F811
    test_filters.test_a_read_answers_as_if_there_were_no_other_points(owner, shared, alone, route)


@pytest.mark.parametrize("route", [r for r in WRITES if C in r or "Points/Upsert" in r])
def test_a_write_is_refused_or_keeps_to_the_tenants_points(owner, written, route):  # noqa: F811
    test_filters.test_a_write_is_refused_or_keeps_to_the_tenants_points(owner, written, route)
