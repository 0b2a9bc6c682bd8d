"""What the routes' declarations share."""

from typing import Annotated, Any

from fastapi import APIRouter, Path

from ..http.routing import LeanRoute
from .answers.common import ErrorAnswer

COLLECTIONS = "/v1/collections"
COLLECTION = COLLECTIONS + "/{name}"

Name = Annotated[str, Path(description="The collection's name.", examples=["songs"])]

MEANINGS = {
    400: "The body is not JSON.",
    401: "The key or token is missing, wrong or expired.",
    403: "The key or token may not do this, or the call is from another site's page.",
    404: "There is no such collection or point.",
    409: "The request conflicts with the collection's state.",
    413: "The body or its answer is too large.",
    422: "A value is not acceptable. Nothing was changed.",
    429: "The server is overloaded. Try again after `Retry-After` seconds.",
    503: "Try again after `Retry-After` seconds.",
}

# FastAPI builds a validator for each mention of a model, which slows the start. So only 503, which
# every route has, names it.
DEFINED: dict[str, Any] = {"model": ErrorAnswer}
REFERRED: dict[str, Any] = {
    "content": {"application/json": {"schema": {"$ref": "#/components/schemas/ErrorAnswer"}}}
}


def errors(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """For a route's `responses`: the failures that it may answer with."""
    return {
        status: {"description": MEANINGS[status]} | (DEFINED if status == 503 else REFERRED)
        for status in statuses
    }


def new_router(tag: str, *statuses: int) -> APIRouter:
    """A router whose routes may all fail with these statuses, and with those of any request."""
    return APIRouter(
        tags=[tag],
        route_class=LeanRoute,
        responses=errors(401, 403, 429, 503, *statuses),
        generate_unique_id_function=lambda route: route.name,
    )
