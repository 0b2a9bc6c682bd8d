"""Requests that schemathesis makes from the OpenAPI schema. `--examples 500` is the long form."""

from collections import Counter

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from schemathesis import GenerationMode
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi import checks

from tests.server.rest import Api, clustered
from tests.serving import Server

CHECKS = [
    not_a_server_error,
    checks.status_code_conformance,
    checks.content_type_conformance,
    checks.response_headers_conformance,
    checks.response_schema_conformance,
]
DIM = 1  # the length of vector that it is likeliest to draw


@pytest.fixture(scope="module")
def own(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("fuzzed")) as running:
        yield running


def fuzz(server, api, operation, examples):
    """Returns how often each status came."""
    statuses, docs = Counter(), api.create(DIM)
    docs.put(clustered(50, DIM), metadata=[{"": i, "0": [str(i)]} for i in range(50)])
    modes = GenerationMode if operation.body else [GenerationMode.POSITIVE]

    @settings(
        max_examples=examples,
        derandomize=True,
        deadline=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    @given(st.one_of([operation.as_strategy(generation_mode=mode) for mode in modes]))
    def send(case):
        if case.path_parameters and statuses.total() % 10 != 9:  # the rest keep a drawn name
            case.path_parameters["name"] = docs.name
        statuses[case.call_and_validate(server.url, checks=CHECKS).status_code] += 1

    send()
    return statuses


def test_no_request_gets_a_500_or_an_answer_outside_the_schema(own, pytestconfig):
    statuses = Counter()
    with Api(own) as api:
        schema = schemathesis.openapi.from_dict(api.get("/openapi.json").json())
        for result in schema.get_all_operations():
            statuses += fuzz(own, api, result.ok(), pytestconfig.getoption("examples"))
    print(dict(statuses))
    assert min(statuses[200], statuses[422]) > statuses.total() / 10
    assert "ERROR" not in own.output
