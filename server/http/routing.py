"""How a request reaches its route.

Routes are declared to FastAPI, which makes the schema from their signatures. But its general way
of calling one costs several times a search, so LeanRoute calls them itself, and Shortcut spares
the busiest the middleware and the router too.
"""

import time
from collections.abc import Callable, Coroutine, Iterable, Mapping
from functools import cached_property
from typing import Annotated, Any, NamedTuple, get_type_hints

from fastapi import Depends
from fastapi.routing import APIRoute
from starlette.requests import Request
from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

from ...database.collections import gate
from ...database.collections.catalog import Catalog
from ...database.errors import ApiError
from ...database.requests.body import Body
from ...database.runtime import answer_room, metrics
from ...database.runtime.deadlines import BULK_FACTOR, Deadline
from ...database.runtime.threads import PARSING, READ_PRIORITY, on
from ..access import Access, Guard, access_of
from ..admission import SMALL_BODY, Admission, Ticket
from .bodies import parse, parse_long
from .connections import CLIENT_HAS_LEFT
from .responses import Json, LargeAnswer, as_api_error, error_response

# An endpoint's `gate` parameter. LeanRoute supplies it; the annotation keeps it out of the schema.
RequestGate = Annotated[gate.Gate, Depends(lambda: None)]


class Services(NamedTuple):
    """What one worker's routes share. Each request finds it in its scope's `state`."""

    guard: Guard
    admission: Admission
    catalog: Catalog
    work_seconds: float


class LeanRoute(APIRoute):
    """A route whose endpoint takes only its path's parameters, `gate` and `body`.

    The endpoint returns a Response or a model. Dependencies and query parameters do not work.
    Keys and limits are enforced here, so every route that touches data must be one of these.
    """

    @cached_property
    def access(self) -> Access:
        """What a request needs in order to be let in."""
        return access_of(self.endpoint, self.methods or set())

    @cached_property
    def _model(self) -> type[Body] | None:
        return get_type_hints(self.endpoint).get("body")

    @cached_property
    def _parsed_as(self) -> type[Body] | None:
        """A write that takes no body refuses one, which may have been meant to narrow it."""
        return self._model or (Body if self.access == "write" else None)

    @cached_property
    def _takes_gate(self) -> bool:
        return "gate" in get_type_hints(self.endpoint)

    @cached_property
    def _is_probe(self) -> bool:
        return self.access == "public" or hasattr(self.endpoint, "probe")

    @cached_property
    def _time_factor(self) -> int:
        return BULK_FACTOR if self.access == "write" or hasattr(self.endpoint, "bulk") else 1

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        """FastAPI's way in."""

        async def handle(request: Request) -> Response:
            return await self.answer(request.scope, request.receive, request.path_params)

        return handle

    async def answer(self, scope: Scope, receive: Receive, path: Mapping[str, str]) -> Response:
        """Never raises: a failure is a response too."""
        started, services = time.perf_counter(), scope["state"]["services"]
        ticket, room = Ticket(services.admission), answer_room.Reservation()
        token = answer_room.CURRENT.set(room)
        try:
            response = await self._admitted(services, scope, receive, path, ticket)
            if len(response.body) > answer_room.SMALL_ANSWER and not self._is_probe:
                response = LargeAnswer(response, room)
            else:
                room.release()
        except Exception as error:
            room.release()
            response = self.refusal(as_api_error(error), scope)
        finally:
            answer_room.CURRENT.reset(token)
            ticket.release()
        requests = metrics.requests(scope["method"], self.path, response.status_code)
        requests.observe(time.perf_counter() - started)
        return response

    async def call(self, scope: Scope, arguments: Mapping[str, Any]) -> Response:
        """Runs the endpoint for a request that has been let in."""
        if scope["query_string"] and self._parsed_as is not None:
            raise ApiError("unknown_field", "this route takes no options in the URL")
        result = await self.endpoint(**arguments)
        if isinstance(result, Response):
            return result
        return Json(result.model_dump_json(exclude_unset=True), self.status_code or 200)

    def refusal(self, error: ApiError, scope: Scope) -> Response:
        """An error in the words of this route's API."""
        return error_response(error)

    async def _admitted(
        self,
        services: Services,
        scope: Scope,
        receive: Receive,
        path: Mapping[str, str],
        ticket: Ticket,
    ) -> Response:
        headers = dict(scope["headers"])
        principal = services.guard.admit(headers, self.access)
        arguments: dict[str, Any] = dict(path)
        if principal.grants is not None:
            if not self._takes_gate:  # so nothing would hold the route to the token's collections
                principal.require_whole_server()
            arguments["gate"] = gate.TokenGate(services.catalog, principal, principal.grants)
        elif self._takes_gate:
            arguments["gate"] = gate.Gate(services.catalog, principal)
        model = self._parsed_as
        chunks = await ticket.read_body(headers, receive) if model else []
        if not self._is_probe:
            ticket.enter(self.access)
        with Deadline(services.work_seconds * self._time_factor, scope[CLIENT_HAS_LEFT]):
            if model:
                is_small = sum(map(len, chunks)) <= SMALL_BODY
                body = (
                    parse(model, b"".join(chunks))
                    if is_small
                    else await on(PARSING, _parse_long, model, chunks)
                )
                if self._model:
                    arguments["body"] = body
            return await self.call(scope, arguments)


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


def _parse_long(model: type[Body], chunks: list[bytes]) -> Body:
    return parse_long(model, b"".join(chunks), READ_PRIORITY.pause)
