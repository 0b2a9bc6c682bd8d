"""An OpenAPI schema of the Qdrant routes, which the server's own leaves out, for fuzzing them.

Many fields are checked by a function, so their schema says "anything", and hardly any value drawn
from it would get past the model. So each field is tried on `SAMPLES`, and offers those it takes:
in place of what it declares under `Plausible`, and beside it under `Wide`.
"""

from copy import deepcopy
from typing import get_type_hints

from pydantic import ValidationError
from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from orthoplex.database.errors import ApiError
from orthoplex.server.http.routing import LeanRoute
from orthoplex.server.qdrant import service

DIM = 2
KEY = "colour"  # of the payloads in the collection
VECTOR = [0.5, -0.25]
CONDITION = {"key": KEY, "match": {"value": "red"}}
VALUES = [1, 7, KEY, VECTOR, {KEY: "red"}, {"must": [CONDITION]}, CONDITION]
VALUES += ["keyword", {"size": DIM, "distance": "Dot"}]
SAMPLES = [*VALUES, *([value] for value in VALUES)]
SAMPLES += [  # the kinds of query, and a prefetch for those that need one
    {"query": VECTOR},
    {"nearest": 1, "mmr": {}},
    {"recommend": {"positive": [1], "negative": [VECTOR], "strategy": "best_score"}},
    {"discover": {"target": 1, "context": {"positive": 7, "negative": VECTOR}}},
    {"order_by": KEY},
    {"sample": "random"},
    {"fusion": "dbsf"},
    {"formula": {"sum": ["$score", CONDITION]}},
]


def qdrant_routes():
    """The routes that do some work, and not those that only refuse what is not supported."""
    routes = (route for router in service.ROUTERS for route in router.routes)
    return [route for route in routes if isinstance(route, LeanRoute)]


def openapi(style):
    """`style` is `Plausible` or `Wide`."""
    routes = [(route, get_type_hints(route.endpoint).get("body")) for route in qdrant_routes()]
    bodies, definitions = models_json_schema(
        [(model, "validation") for _, model in routes if model],
        ref_template="#/components/schemas/{model}",
        schema_generator=style,
    )
    paths = {}
    for route, model in routes:
        operation = {
            "parameters": [path_parameter(name, style) for name in route.param_convertors],
            "responses": {"default": {"description": "Qdrant's envelope"}},
        }
        if model:
            content = {"application/json": {"schema": bodies[model, "validation"]}}
            operation["requestBody"] = {"required": True, "content": content}
        for method in route.methods:
            paths.setdefault(route.path_format, {})[method.lower()] = operation
    return {
        "openapi": "3.1.0",
        "info": {"title": "The Qdrant routes", "version": "0"},
        "paths": paths,
        "components": {"schemas": definitions["$defs"]},
    }


def path_parameter(name, style):
    schema = style.offer(["1", "7"], {"type": "string"})
    return {"name": name, "in": "path", "required": True, "schema": schema}


class Plausible(GenerateJsonSchema):
    """For requests that mostly get through to the handlers."""

    @staticmethod
    def offer(samples, declared):
        return {"enum": samples}

    def model_schema(self, schema):
        described = super().model_schema(schema)
        properties = described.get("properties", {})
        for key, declared in properties.items():
            if samples := [value for value in SAMPLES if takes(schema["cls"], key, value)]:
                properties[key] = self.offer(samples, declared)
            elif declared.keys() <= {"default", "title"} and takes(schema["cls"], key, None):
                properties[key] = self.offer([None], declared)  # a feature that we lack
        return described


class Wide(Plausible):
    """For requests that may hold anything that the models declare."""

    @staticmethod
    def offer(samples, declared):
        return {"anyOf": [{"enum": samples}, declared]}


def takes(model, key, value):
    """Whether the model finds no fault in that one field, whatever else it misses."""
    try:
        model.model_validate({key: deepcopy(value)})
    except ValidationError as error:
        return not any(fault["loc"][:1] == (key,) for fault in error.errors())
    except ApiError:
        return False
    return True
