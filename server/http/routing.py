"""How a request reaches its route, and how a failure becomes an answer.

Routes are declared to FastAPI, which makes the schema from their signatures. But its general way
of calling one costs several times a search, so LeanRoute calls them itself, and Shortcut spares
the busiest the middleware and the router too.
"""

import errno
import logging
import time
import traceback
from collections.abc import Callable, Coroutine, Iterable, Mapping
from functools import cached_property
from typing import Any, get_type_hints

import orjson
from fastapi.routing import APIRoute
from pydantic import BaseModel
from starlette.requests import Request
from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

from ...storage.records import Dropped, StorageError
from ..api.qdrant import envelope
from ..errors import STATUS, ApiError
from ..runtime import metrics
from ..runtime.deadlines import BULK_FACTOR, Deadline
from ..runtime.threads import PARSING, RIGHT_OF_WAY, on
from .access import Access, access_of
from .admission import SMALL_ANSWER, SMALL_BODY, Ticket
from .bodies import parse, parse_long
from .connections import CLIENT_HAS_LEFT
from .models import Body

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


class LargeAnswer(Response):
    """Goes out a piece at a time, as the client reads it, and holds its room until the last."""

    def __init__(self, whole: Response, ticket: Ticket) -> None:
        vars(self).update(vars(whole))
        self._ticket = ticket

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        start = {"status": self.status_code, "headers": self.raw_headers}
        try:
            await send({"type": "http.response.start", **start})
            for stop in range(SMALL_ANSWER, len(self.body) + SMALL_ANSWER, SMALL_ANSWER):
                if scope[CLIENT_HAS_LEFT]():
                    return
                piece, more = self.body[stop - SMALL_ANSWER : stop], stop < len(self.body)
                await send({"type": "http.response.body", "body": piece, "more_body": more})
        finally:
            self._ticket.release_answer()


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

    @cached_property
    def _is_probe(self) -> bool:
        return self.access == "public" or hasattr(self.endpoint, "probe")

    @cached_property
    def _time_factor(self) -> int:
        return BULK_FACTOR if self.access == "write" or hasattr(self.endpoint, "bulk") else 1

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
        ticket = Ticket(scope["state"]["admission"])
        try:
            response = await self._admitted(scope, receive, path, ticket)
            if len(response.body) > SMALL_ANSWER and not self._is_probe:
                ticket.reserve_answer(len(response.body))
                return LargeAnswer(response, ticket)
        except Exception as error:
            response = refusal(_as_api_error(error), scope)
        finally:
            ticket.leave()
        ticket.release_answer()
        return response

    async def _admitted(
        self, scope: Scope, receive: Receive, path: Mapping[str, str], ticket: Ticket
    ) -> Response:
        state, headers = scope["state"], dict(scope["headers"])
        state["guard"].check(headers, self.access)
        arguments: dict[str, Any] = dict(path)
        chunks = await ticket.read_body(headers, receive) if self._model else []
        if not self._is_probe:
            ticket.enter(self.access)
        with Deadline(state["work_seconds"] * self._time_factor, scope[CLIENT_HAS_LEFT]):
            if self._model:
                arguments["body"] = await _parsed(self._model, chunks)
            return await self.call(scope, arguments)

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
    if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
        traceback.clear_frames(error.__traceback__)  # they hold what it did get
        return ApiError("out_of_memory", "the server is out of memory")
    return ApiError("internal_error", "the server failed; its log has the cause")
