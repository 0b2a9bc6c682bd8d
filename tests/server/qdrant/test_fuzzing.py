"""Requests that schemathesis makes from the routes' models. `--examples 500` is the long form."""

from collections import Counter

import pytest
import schemathesis
from schemathesis import GenerationMode
from schemathesis.checks import not_a_server_error

from tests.rest import Api, clustered
from tests.server.fuzzing import fuzz
from tests.server.qdrant.schema import DIM, KEY, Plausible, Wide, openapi, qdrant_routes
from tests.serving import Server

PAYLOADS = [{KEY: ["red", "blue", 7][i % 3], "": [{"0": i}]} for i in range(50)]


def fuzz_every_route(folder, style, modes, examples):
    """Fails at any 500. Returns how often each status came, by method and path."""
    by_route = {}
    with Server(folder) as server, Api(server) as api:
        for result in schemathesis.openapi.from_dict(openapi(style)).get_all_operations():
            operation, docs = result.ok(), api.create(DIM)
            docs.put(clustered(len(PAYLOADS), DIM), metadata=PAYLOADS)
            statuses = fuzz(server, operation, docs.name, examples, [not_a_server_error], modes)
            by_route[operation.label] = statuses
            print(operation.label, dict(statuses))
    assert "ERROR" not in server.output
    assert len(by_route) == sum(len(route.methods) for route in qdrant_routes())
    return by_route


@pytest.mark.long
def test_plausible_requests_reach_the_handlers_and_get_no_500(tmp_path, pytestconfig):
    examples = pytestconfig.getoption("examples")
    by_route = fuzz_every_route(tmp_path, Plausible, [GenerationMode.POSITIVE], examples)
    statuses = sum(by_route.values(), Counter())
    assert statuses[200] > statuses.total() / 3
    never_served = [route for route, counts in by_route.items() if not counts[200]]
    assert len(never_served) < len(by_route) / 4, never_served


@pytest.mark.long
def test_requests_with_any_values_and_of_the_wrong_shape_get_no_500(tmp_path, pytestconfig):
    examples = max(pytestconfig.getoption("examples"), 12)
    by_route = fuzz_every_route(tmp_path, Wide, list(GenerationMode), examples)
    statuses = sum(by_route.values(), Counter())
    assert min(statuses[200], statuses[400]) > statuses.total() / 10
