"""The OpenAPI schema and the docs describe the server that runs."""

import re
from dataclasses import fields
from pathlib import Path
from typing import get_args

import pytest

from orthoplex.database.errors import STATUS, Code
from orthoplex.database.requests import descriptions as collections
from orthoplex.database.requests.collections import IndexSettings
from orthoplex.index.lsh import settings
from orthoplex.server.options import Options
from orthoplex.server.rest.answers import common, points, search
from tests.rest import Remote

API_DOC = Path(__file__).parents[3] / "docs" / "api.md"

MODELS = vars(collections) | vars(common) | vars(points) | vars(search)


@pytest.fixture(scope="module")
def schema(api):
    return api.get("/openapi.json").json()


def operations(schema):
    for path, methods in schema["paths"].items():
        if path.startswith("/v1/"):
            yield from ((method, path, operation) for method, operation in methods.items())


def model_name(part):
    return part["content"]["application/json"]["schema"]["$ref"].rpartition("/")[2]


def test_the_schema_defines_only_what_its_routes_use(schema):
    def named(part):
        return set(re.findall(r"#/components/schemas/([\w-]+)", str(part)))

    defined, used = schema["components"]["schemas"], named(schema["paths"])
    while more := named([defined[name] for name in used]) - used:
        used |= more
    assert used == set(defined)


def test_every_failure_is_described_as_json(schema):
    answers = [each["responses"] for path in schema["paths"].values() for each in path.values()]
    assert {model_name(each["503"]) for each in answers} == {"ErrorAnswer"}


def test_every_example_works_and_gets_the_documented_answer(api, schema):
    def order(entry):  # make it, fill it, use it, drop it
        first = ["create_collection", "insert", "add_vector"]
        last = ["delete", "drop_unnamed_vector", "drop_vector", "drop_collection"]
        name = entry[2]["operationId"]
        return [*first, None, *last].index(name if name in first + last else None)

    ran, names = 0, {"name": "songs", "vector": "v", "field": "f", "model": "all-MiniLM-L6-v2"}
    for method, path, operation in sorted(operations(schema), key=order):
        if operation["tags"] == ["backups"]:  # whose bodies are files
            continue
        body = None
        if method in ("post", "put"):
            [body] = schema["components"]["schemas"][model_name(operation["requestBody"])][
                "examples"
            ]
        if operation["operationId"] == "fit":  # it needs more points than an example should show
            years = [{"year": 1990 + n} for n in range(10)]
            Remote(api, "songs").put([[1, n, 0, 0] for n in range(10)], metadata=years)
        response = api.request(method, path.format(**names), json=body)
        assert response.is_success, response.text
        model = MODELS[model_name(operation["responses"][str(response.status_code)])]
        model.model_validate_json(response.content, strict=True)
        ran += 1
    assert ran >= 23


def test_every_route_is_described_with_our_errors(schema):
    for _, path, operation in operations(schema):
        assert operation["description"]
        errors = [part for status, part in operation["responses"].items() if status >= "400"]
        assert {model_name(part) for part in errors} == {"ErrorAnswer"}
        assert path.replace("/v1/collections/{name}", "C") in API_DOC.read_text()


def test_the_docs_list_every_error_with_its_status():
    rows = re.findall(r"^\| (\d{3}) \| (`.+?`) \|", API_DOC.read_text(), re.MULTILINE)
    listed = {code: int(status) for status, codes in rows for code in re.findall(r"\w+", codes)}
    assert listed == STATUS
    assert STATUS.keys() == set(get_args(Code))


def test_the_docs_list_every_flag_and_metric(api):
    text = API_DOC.with_name("operations.md").read_text()
    flags = [f"--{field.name.replace('_', '-')}" for field in fields(Options)]
    names = re.findall(r"# TYPE orthoplex_(\w+)", api.get("/metrics").text)
    assert len(names) > 10
    assert [name for name in flags + names if f"`{name}`" not in text] == []


def test_the_schema_offers_the_engines_settings():
    described = IndexSettings.model_json_schema()
    projection = described["$defs"]["Projection"]["properties"]
    offered = described["properties"] | {f"projection.{k}": v for k, v in projection.items()}
    for name, choices in [
        ("family", settings.FAMILIES),
        ("rotation", settings.ROTATIONS),
        ("projection.kind", settings.PROJECTIONS),
    ]:
        assert offered[name]["anyOf"][0]["enum"] == list(choices)
    assert offered.keys() >= settings.RANGES.keys()
