"""Our routes' way of answering, with Qdrant's URL options and its envelope."""

from urllib.parse import parse_qsl

from fastapi import APIRouter, Response

from ...database.collections.gate import Gate
from ...database.errors import ApiError, quoted
from ..admission import Target, Visit
from ..http.routing import LeanRoute
from .envelope import failure, success
from .wording import out_of_range

COLLECTION = "/collections/{name}"
POINTS = COLLECTION + "/points"

# Every write is ordered, and on disk before it is answered, so only `consistency` has an effect.
URL_OPTIONS = {"wait", "ordering", "timeout", "consistency"}
LONGEST_NAME = 255  # that Qdrant would look for


class QdrantRoute(LeanRoute):
    """Its endpoint returns the `result`, as anything that orjson can write."""

    async def take_url(self, target: Target, gate: Gate) -> None:
        name = target.path.get("name", "")
        if len(name) > LONGEST_NAME or not name.isprintable():
            raise out_of_range("path parameters", f"{quoted(name)} is not a collection's name")
        if target.query:
            options = dict(parse_qsl(target.query.decode("latin-1"), True))
            if unknown := options.keys() - URL_OPTIONS:
                message = f"the URL has the unknown option {quoted(min(unknown))}"
                raise ApiError("invalid_request", message)
            if options.get("timeout") == "0":
                raise out_of_range("query parameters", "timeout: value 0 invalid; the least is 1")
            if options.get("consistency", "1") != "1" and name:
                await gate.catch_up(name)

    def response(self, result: object, visit: Visit) -> Response:
        return success(result, visit.seconds)

    def refusal(self, error: ApiError, visit: Visit) -> Response:
        return failure(error, seconds=visit.seconds)


def new_router() -> APIRouter:
    """Qdrant publishes the schema of these routes, so ours leaves them out."""
    return APIRouter(route_class=QdrantRoute, include_in_schema=False)
