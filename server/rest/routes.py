"""The routes of our own API: for each operation, its method, path, answer and failures."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Annotated, Any

from fastapi import APIRouter, Path, Response

from ...database.operations import OPERATIONS
from ...database.requests.descriptions import (
    AliasList,
    CollectionInfo,
    CollectionList,
    ModelDetails,
    ModelList,
    TunedInfo,
)
from ...database.runtime.deadlines import bulk
from ..access import reads
from ..admission import Visit
from ..http.responses import Json
from ..http.routing import LeanRoute, RequestGate
from .answers import points, search
from .answers.common import ErrorAnswer
from .json_form import JsonForm

ALL = "/v1/collections"
ONE = ALL + "/{name}"
VECTOR = ONE + "/vectors/{vector:path}"

# What FastAPI must know of an operation's parameters.
PARAMETERS: dict[str, Any] = {
    "gate": RequestGate,
    "name": Annotated[str, Path(description="The collection's name.", examples=["songs"])],
    "vector": Annotated[str, Path(description="The vector's name.", examples=["cover"])],
    "model": Annotated[str, Path(description="The model's name.")],
    "field": Annotated[str, Path(description="A path, as in a filter.", examples=["genre"])],
}

MEANINGS = {
    400: "The body is not JSON.",
    401: "The key or token is missing, wrong or expired.",
    403: "The key or token may not do this, or the call is from another site's page.",
    404: "There is no such collection or point.",
    409: "The request conflicts with the collection's state.",
    413: "The body or its answer is too large.",
    422: "A value is not acceptable. Nothing was changed.",
    429: "The server is overloaded. Try again after `Retry-After` seconds.",
    502: "A model cannot be loaded, or its endpoint refused. Nothing was changed.",
    503: "Try again after `Retry-After` seconds, if the request is safe to repeat.",
}

# FastAPI builds a validator for each mention of a model, which slows the start. So only 503, which
# every route has, names it.
DEFINED: dict[str, Any] = {"model": ErrorAnswer}
REFERRED: dict[str, Any] = {
    "content": {"application/json": {"schema": {"$ref": "#/components/schemas/ErrorAnswer"}}}
}


class _RebuildRoute(LeanRoute):
    def response(self, result: bytes, visit: Visit) -> Response:
        return Json(result, 200 if vars(visit.body)["wait"] else 202)


def errors(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """For a route's `responses`: the failures that it may answer with."""
    return {
        status: {"description": MEANINGS[status]} | (DEFINED if status == 503 else REFERRED)
        for status in statuses
    }


def new_router(tag: str, *statuses: int, route_class: type[LeanRoute] = LeanRoute) -> APIRouter:
    """A router whose routes may all fail with these statuses, and with those of any request."""
    return APIRouter(
        tags=[tag],
        route_class=route_class,
        responses=errors(401, 403, 429, 503, *statuses),
        generate_unique_id_function=lambda route: route.name,
    )


def routers() -> list[APIRouter]:
    """In the order in which the schema lists them."""
    collections = new_router("collections", 404, 422)
    for method, path, name, statuses in (
        ("GET", ONE, "get_collection", ()),
        ("DELETE", ONE, "drop_collection", (400, 409)),
        ("PUT", VECTOR, "add_vector", (400, 409, 413, 502)),
        ("DELETE", VECTOR, "drop_vector", (400,)),
        ("DELETE", ONE + "/vector", "drop_unnamed_vector", (400,)),
        ("PUT", ONE + "/text/{field:path}", "set_text", (400, 413)),
        ("PUT", ONE + "/expiry", "set_expiry", (400, 413)),
        ("DELETE", ONE + "/expiry", "drop_expiry", (400,)),
        ("DELETE", ONE + "/tune", "untune", (400,)),
    ):
        _add(collections, method, path, name, CollectionInfo, responses=errors(*statuses))
    started = {202: {"model": CollectionInfo, "description": "The rebuild has been started."}}
    _add(
        collections,
        "POST",
        ONE + "/rebuild",
        "rebuild",
        CollectionInfo,
        response_description="With `wait`: the new index serves.",
        responses=started | errors(400, 413),
        route_class_override=_RebuildRoute,
    )

    every = new_router("collections")
    refusals = errors(400, 409, 413, 422)
    _add(
        every,
        "POST",
        ALL,
        "create_collection",
        CollectionInfo,
        status_code=201,
        responses=refusals | errors(502),
    )
    _add(every, "GET", ALL, "list_collections", CollectionList)
    aliases = new_router("collections")
    _add(aliases, "GET", "/v1/aliases", "list_aliases", AliasList)
    _add(
        aliases,
        "POST",
        "/v1/aliases",
        "change_aliases",
        AliasList,
        responses=refusals | errors(404),
    )

    stored = new_router("points", 400, 404, 413, 422)
    for path, name in (
        ("insert", "insert"),
        ("vectors", "set_vectors"),
        ("delete", "delete"),
        ("metadata", "edit_metadata"),
    ):
        _add(stored, "POST", f"{ONE}/{path}", name, points.WriteAnswer, responses=errors(409, 502))
    for name, answer in (
        ("count", points.CountAnswer),
        ("get", points.GetAnswer),
        ("scroll", points.ScrollAnswer),
        ("facets", points.FacetsAnswer),
    ):
        _add(stored, "POST", f"{ONE}/{name}", name, answer, reads, responses=errors(409))
    _add(stored, "GET", ONE + "/fields", "fields", points.FieldsAnswer, reads, bulk)

    searching = new_router("search", 400, 404, 409, 413, 422, 502)
    _add(searching, "POST", ONE + "/query", "query", search.QueryAnswer, reads)
    _add(
        searching, "POST", ONE + "/query/batch", "query_batch", search.BatchQueryAnswer, reads, bulk
    )
    _add(searching, "POST", ONE + "/near", "near", search.NearAnswer, reads)
    _add(searching, "POST", ONE + "/duplicates", "duplicates", search.DuplicatesAnswer, reads, bulk)
    _add(searching, "POST", ONE + "/evaluate", "evaluate", search.EvaluateAnswer, reads, bulk)
    _add(searching, "POST", ONE + "/tune", "tune", TunedInfo)
    _add(searching, "POST", ONE + "/fit", "fit", search.FitAnswer, reads, bulk)

    models = new_router("models")
    _add(models, "GET", "/v1/models", "list_models", ModelList)
    _add(
        models,
        "GET",
        "/v1/models/{model:path}",
        "get_model",
        ModelDetails,
        bulk,
        responses=errors(422, 502),
    )
    return [every, collections, aliases, stored, searching, models]


def _add(
    router: APIRouter,
    method: str,
    path: str,
    name: str,
    answer: type,
    *marks: Callable[[Any], Any],
    **details: Any,
) -> None:
    endpoint: Any = partial(operation := OPERATIONS[name], form=JsonForm())
    # FastAPI makes the schema from the endpoint's signature and docstring.
    parameters = [
        each.replace(annotation=PARAMETERS.get(each.name, each.annotation))
        for each in inspect.signature(operation).parameters.values()
        if each.name != "form"
    ]
    endpoint.__annotations__ = {each.name: each.annotation for each in parameters}
    endpoint.__name__, endpoint.__doc__ = name, operation.__doc__
    endpoint.__signature__ = inspect.Signature(parameters)
    for mark in marks:
        mark(endpoint)
    router.add_api_route(path, endpoint, methods=[method], response_model=answer, **details)
