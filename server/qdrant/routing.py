"""Our routes' way of answering, with Qdrant's URL options and its envelope."""

import time
from collections.abc import Mapping
from typing import Any
from urllib.parse import parse_qsl

from fastapi import APIRouter, Response
from starlette.types import Scope

from ...database.errors import ApiError, quoted
from ..http.responses import Json
from ..http.routing import LeanRoute
from .envelope import STARTED, failure, success
from .wording import out_of_range

COLLECTION = "/collections/{name}"
POINTS = COLLECTION + "/points"

# Every write is ordered, and on disk before it is answered, so only `consistency` has an effect.
URL_OPTIONS = {"wait", "ordering", "timeout", "consistency"}
LONGEST_NAME = 255  # that Qdrant would look for


class QdrantRoute(LeanRoute):
    """Its endpoint returns the `result`, as anything that orjson can write."""

    async def call(self, scope: Scope, arguments: Mapping[str, Any]) -> Response:
        """Takes the URL's options, and wraps the result."""
        scope[STARTED] = time.perf_counter()
        name = arguments.get("name", "")
        if len(name) > LONGEST_NAME or not name.isprintable():
            raise out_of_range("path parameters", f"{quoted(name)} is not a collection's name")
        if scope["query_string"]:
            options = dict(parse_qsl(scope["query_string"].decode("latin-1"), True))
            if unknown := options.keys() - URL_OPTIONS:
                message = f"the URL has the unknown option {quoted(min(unknown))}"
                raise ApiError("invalid_request", message)
            if options.get("timeout") == "0":
                raise out_of_range("query parameters", "timeout: value 0 invalid; the least is 1")
            if options.get("consistency", "1") != "1" and "name" in arguments:
                await arguments["gate"].catch_up(arguments["name"])
        result = await self.endpoint(**arguments)
        return result if isinstance(result, Response) else Json(success(result, scope))

    def refusal(self, error: ApiError, scope: Scope) -> Response:
        return failure(error, scope)


def new_router() -> APIRouter:
    """Qdrant publishes the schema of these routes, so ours leaves them out."""
    return APIRouter(route_class=QdrantRoute, include_in_schema=False)
