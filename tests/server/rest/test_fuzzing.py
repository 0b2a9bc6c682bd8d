"""Requests that schemathesis makes from the OpenAPI schema. `--examples 500` is the long form."""

from collections import Counter

import pytest
import schemathesis
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi import checks

from tests.rest import Api, clustered
from tests.server.fuzzing import fuzz
from tests.serving import Server

CHECKS = [
    not_a_server_error,
    checks.status_code_conformance,
    checks.content_type_conformance,
    checks.response_headers_conformance,
    checks.response_schema_conformance,
]
DIM = 1  # the length of vector that it is likeliest to draw


@pytest.mark.long
def test_no_request_gets_a_500_or_an_answer_outside_the_schema(tmp_path, pytestconfig):
    statuses, examples = Counter(), pytestconfig.getoption("examples")
    with Server(tmp_path) as server, Api(server) as api:
        schema = schemathesis.openapi.from_dict(api.get("/openapi.json").json())
        for result in schema.get_all_operations():
            docs = api.create(DIM)
            docs.put(clustered(50, DIM), metadata=[{"": i, "0": [str(i)]} for i in range(50)])
            statuses += fuzz(server, result.ok(), docs.name, examples, CHECKS)
    print(dict(statuses))
    assert min(statuses[200], statuses[422]) > statuses.total() / 10
    assert "ERROR" not in server.output
