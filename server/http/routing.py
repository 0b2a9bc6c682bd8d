"""How a request reaches its route.

Routes are declared to FastAPI, which makes the schema from their signatures. But its general way
of calling one costs several times a search, so LeanRoute calls them itself, and Shortcut spares
most of them the middleware and the router too.
"""

from collections.abc import Callable, Coroutine, Iterable, Mapping
from functools import cached_property
from typing import Annotated, Any, get_type_hints

from fastapi import Depends
from fastapi.routing import APIRoute
from starlette.requests import Request
from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

from ...database.collections.gate import Gate
from ...database.errors import STATUS, ApiError, as_api_error
from ...database.requests.body import Body
from ...database.runtime.answer_room import SMALL_ANSWER
from ...database.runtime.threads import PARSING
from ..access import access_of
from ..admission import SMALL_BODY, Policy, Visit
from .bodies import parse, parse_long
from .connections import CLIENT_HAS_LEFT
from .responses import Json, LargeAnswer, error_response

# An endpoint's `gate` parameter. LeanRoute supplies it; the annotation keeps it out of the schema.
RequestGate = Annotated[Gate, Depends(lambda: None)]


class LeanRoute(APIRoute):
    """A route whose endpoint takes only its path's parameters, `gate` and `body`.

    The endpoint returns a Response or a model. Dependencies and query parameters do not work.
    Only these routes pass through `Admission`, so every route that touches data must be one.
    """

    @cached_property
    def policy(self) -> Policy:
        endpoint, method = self.endpoint, min(self.methods or ())
        access, uses_gate = access_of(endpoint, method), "gate" in get_type_hints(endpoint)
        is_probe = access == "public" or hasattr(endpoint, "probe")
        return Policy(method, self.path, access, is_probe, hasattr(endpoint, "bulk"), uses_gate)

    @cached_property
    def _model(self) -> type[Body] | None:
        """A write that takes no body refuses one, which may have been meant to narrow it."""
        return get_type_hints(self.endpoint).get(
            "body", Body if self.policy.access == "write" else None
        )

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        async def handle(request: Request) -> Response:
            return await self.answer(request.scope, request.receive, request.path_params)

        return handle

    async def answer(self, scope: Scope, receive: Receive, path: Mapping[str, str]) -> Response:
        """A failure is a response too."""
        policy, model, status = self.policy, self._model, STATUS["client_left"]
        visit, headers = Visit(scope["state"]["admission"], policy), dict(scope["headers"])
        is_large = False
        try:
            gate = visit.gate(headers)
            arguments: dict[str, Any] = {**path, "gate": gate} if policy.uses_gate else dict(path)
            chunks = await _read_body(visit, headers, receive) if model else []
            with visit.working(scope[CLIENT_HAS_LEFT]):
                if model and sum(map(len, chunks)) <= SMALL_BODY:
                    arguments["body"] = parse(model, b"".join(chunks))
                elif model:
                    arguments["body"] = await gate.threads.on(
                        PARSING, _parse_long, gate, model, chunks
                    )
                if model is Body:
                    del arguments["body"]
                response = await self.call(scope, arguments)
            if len(response.body) > SMALL_ANSWER and not policy.is_probe:
                response, is_large = LargeAnswer(response, visit.room), True
            status = response.status_code
        except Exception as error:
            response = self.refusal(as_api_error(error), scope)
            status = response.status_code
        finally:
            if not is_large:
                visit.room.release()
            visit.end(status)
        return response

    async def call(self, scope: Scope, arguments: Mapping[str, Any]) -> Response:
        """Runs the endpoint for a request that has been let in."""
        if scope["query_string"] and self._model:
            where = "no options" if self._model is Body else "its options in the body, not the URL"
            raise ApiError("unknown_field", f"this route takes {where}")
        result = await self.endpoint(**arguments)
        return result if isinstance(result, Response) else Json(result.model_dump_json())

    def refusal(self, error: ApiError, scope: Scope) -> Response:
        return error_response(error)


class Shortcut:
    """An ASGI app that answers the POSTs whose route ends in a fixed word, and passes on others."""

    def __init__(self, app: ASGIApp, routes: Iterable[LeanRoute]) -> None:
        self._app = app
        self._by_last_word: dict[str, list[LeanRoute]] = {}
        for route in routes:
            if route.methods == {"POST"}:
                self._by_last_word.setdefault(route.path.rpartition("/")[2], []).append(route)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") == "POST":
            for route in self._by_last_word.get(scope["path"].rpartition("/")[2], ()):
                if match := route.path_regex.fullmatch(scope["path"]):
                    response = await route.answer(scope, receive, match.groupdict())
                    return await response(scope, receive, send)
        await self._app(scope, receive, send)


async def _read_body(visit: Visit, headers: Mapping[bytes, bytes], receive: Receive) -> list[bytes]:
    """It takes room as it arrives, whatever size it declares."""
    visit.check_body(int(headers.get(b"content-length", 0)))
    chunks: list[bytes] = []
    size = 0
    while True:
        message = await receive()
        if message["type"] == "http.disconnect":
            raise ApiError("client_left", "the connection closed before the body ended")
        chunks.append(message["body"])
        visit.hold_body(size := size + len(chunks[-1]))
        if not message["more_body"]:
            return chunks


def _parse_long(gate: Gate, model: type[Body], chunks: list[bytes]) -> Body:
    return parse_long(model, b"".join(chunks), gate.threads.priority.pause)
