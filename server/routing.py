"""How a request reaches its route, and how a failure becomes an answer.

Routes are declared to FastAPI, which makes the schema from their signatures. But its general way
of calling one costs several times a search, so LeanRoute calls them itself, and Shortcut spares
the busiest the middleware and the router too.
"""

import logging
import time
from collections.abc import Callable, Coroutine, Iterable, Mapping
from functools import cached_property
from typing import Any, get_type_hints

import orjson
from fastapi.routing import APIRoute
from pydantic import BaseModel
from starlette.requests import Request
from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

from ..storage.records import Dropped, StorageError
from . import metrics
from .access import Access, access_of
from .admission import SMALL_BODY, Ticket
from .bodies import parse, parse_long
from .errors import STATUS, ApiError
from .models.requests import Body
from .qdrant import envelope
from .threads import PARSING, RIGHT_OF_WAY, on

ADVICE = {
    401: {"WWW-Authenticate": "Bearer"},
    429: {"Retry-After": "1"},
    503: {"Retry-After": "1"},
}

log = logging.getLogger(__name__)


class Json(Response):
    """JSON that is already written."""

    media_type = "application/json"

    @classmethod
    def of(cls, answer: BaseModel, status: int) -> "Json":
        return cls(answer.model_dump_json(exclude_unset=True), status)


class LeanRoute(APIRoute):
    """A route whose endpoint takes only its path's parameters and, if it has one, `body`.

    The endpoint returns a Response or a model. Dependencies and query parameters do not work.
    Keys and limits are enforced here, so every route that touches data must be one of these.
    """

    @cached_property
    def access(self) -> Access:
        return access_of(self.endpoint, self.methods or set())

    @cached_property
    def _model(self) -> type[Body] | None:
        return get_type_hints(self.endpoint).get("body")

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        async def handle(request: Request) -> Response:
            return await self.answer(request.scope, request.receive, request.path_params)

        return handle

    async def answer(self, scope: Scope, receive: Receive, path: Mapping[str, str]) -> Response:
        started = time.perf_counter()
        response = await self._respond(scope, receive, path)
        requests = metrics.requests(scope["method"], self.path, response.status_code)
        requests.observe(time.perf_counter() - started)
        return response

    async def _respond(self, scope: Scope, receive: Receive, path: Mapping[str, str]) -> Response:
        state, headers = scope["state"], dict(scope["headers"])
        ticket = Ticket(state["admission"], self.access)
        try:
            state["guard"].check(headers, self.access)
            arguments: dict[str, Any] = dict(path)
            if self._model is None:
                ticket.enter()
            else:
                chunks = await ticket.read_body(headers, receive)
                ticket.enter()
                arguments["body"] = await _parsed(self._model, chunks)
            return await self.call(scope, arguments)
        except Exception as error:
            return refusal(_as_api_error(error), scope)
        finally:
            ticket.release()

    async def call(self, scope: Scope, arguments: Mapping[str, Any]) -> Response:
        """Runs the endpoint for a request that has been let in."""
        if scope["query_string"] and self._model is not None:
            raise ApiError("unknown_field", "this route takes its options in the body, not the URL")
        result = await self.endpoint(**arguments)
        return result if isinstance(result, Response) else Json.of(result, self.status_code or 200)


class Shortcut:
    """An ASGI app that answers POSTs to some routes itself, and passes on everything else."""

    def __init__(self, app: ASGIApp, routes: Iterable[LeanRoute]) -> None:
        self._app = app
        self._routes = list(routes)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") == "POST":
            for route in self._routes:
                if match := route.path_regex.fullmatch(scope["path"]):
                    response = await route.answer(scope, receive, match.groupdict())
                    return await response(scope, receive, send)
        await self._app(scope, receive, send)


def refusal(error: ApiError, scope: Scope, headers: Mapping[str, str] | None = None) -> Response:
    """Every error that the server answers with is written here."""
    status = STATUS[error.code]
    if envelope.is_qdrant_path(scope["path"]):
        body, status = envelope.failure(error.message, status, scope)
    else:
        body = orjson.dumps({"error": {"code": error.code, "message": error.message}})
    return Json(body, status, headers or ADVICE.get(status))


async def _parsed(model: type[Body], chunks: list[bytes]) -> Body:
    if sum(map(len, chunks)) <= SMALL_BODY:
        return parse(model, b"".join(chunks))
    return await on(PARSING, lambda: parse_long(model, b"".join(chunks), RIGHT_OF_WAY.pause))


def _as_api_error(error: Exception) -> ApiError:
    if isinstance(error, ApiError):
        return error
    if isinstance(error, Dropped):
        return ApiError("collection_not_found", "the collection has just been dropped")
    if isinstance(error, StorageError):
        log.error("%s", error)
        return ApiError("storage_unavailable", str(error))
    log.error("a request failed", exc_info=error)
    if isinstance(error, MemoryError):
        return ApiError("out_of_memory", "the server is out of memory")
    return ApiError("internal_error", "the server failed; its log has the cause")
