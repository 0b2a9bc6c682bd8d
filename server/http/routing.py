"""How a request reaches its route.

Routes are declared to FastAPI, which makes the schema from their signatures. But its general way
of finding and calling one costs several times a search. So `Router` finds them, and they answer
for themselves. FastAPI serves the rest: pages, and the refusal of paths that no route has.
"""

from collections.abc import Callable, Coroutine, Iterable, Mapping
from functools import cached_property, lru_cache
from typing import Annotated, Any, NamedTuple, NoReturn, get_type_hints

from fastapi import Depends
from fastapi.routing import APIRoute
from starlette.requests import Request
from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

from ...database.collections.gate import Gate
from ...database.errors import ApiError, as_api_error
from ...database.requests.body import Body
from ...database.runtime.answer_room import SMALL_ANSWER
from ...database.runtime.threads import PARSING
from ..admission import SMALL_BODY, Admission, Policy, Visit
from .bodies import parse, parse_long
from .connections import CLIENT_HAS_LEFT
from .responses import Json, LargeAnswer, error_response

USUAL_PATH = 256  # letters; a longer one is not worth remembering

# An endpoint's `gate` parameter. LeanRoute supplies it; the annotation keeps it out of the schema.
RequestGate = Annotated[Gate, Depends(lambda: None)]


class Target(NamedTuple):
    """All that a request's head says to its route."""

    route: "LeanRoute"
    path: Mapping[str, str]  # its parameters
    query: bytes
    headers: Mapping[bytes, bytes]


class LeanRoute(APIRoute):
    """A route whose endpoint takes only its path's parameters, `gate` and `body`.

    The endpoint returns a Response or a model. Dependencies and query parameters do not work.
    Only these routes pass through `Admission`, so every route that touches data must be one.
    """

    streams = False  # its request's body, or its answer

    @cached_property
    def policy(self) -> Policy:
        return Policy.of(self.endpoint, min(self.methods or ()), self.path)

    @cached_property
    def model(self) -> type[Body] | None:
        """A write that takes no body refuses one, which may have been meant to narrow it."""
        return get_type_hints(self.endpoint).get(
            "body", Body if self.policy.access == "write" else None
        )

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        return _unreachable

    async def answer(
        self,
        admission: Admission,
        target: Target,
        body: bytes | Receive,
        client_has_left: Callable[[], bool],
    ) -> Response:
        """`body` is a small one, or else where to read it. A failure is a response too."""
        policy, model = self.policy, self.model
        with Visit(admission, policy, client_has_left) as visit:
            try:
                gate = visit.gate(target.headers)
                arguments: dict[str, Any] = {**target.path}
                if policy.uses_gate:
                    arguments["gate"] = gate
                sent = await _read_body(visit, target, body) if model and callable(body) else body
                await visit.begin()
                if model:
                    arguments["body"] = (
                        parse(model, sent)
                        if isinstance(sent, bytes)
                        else await gate.threads.on(PARSING, _parse_long, gate, model, sent)
                    )
                    if model is Body:
                        del arguments["body"]
                visit.body, visit.query = arguments.get("body"), target.query
                await self.take_url(target, gate)
                response = self.response(await self.endpoint(**arguments), visit)
                if len(response.body) > SMALL_ANSWER and not policy.is_probe:
                    response = LargeAnswer(response, visit)
            except Exception as error:
                response = self.refusal(as_api_error(error), visit)
            visit.status = response.status_code
        return response

    async def take_url(self, target: Target, gate: Gate) -> None:
        """Checks the URL of a request that has been let in, and heeds its options."""
        if target.query and self.model:
            where = "no options" if self.model is Body else "its options in the body, not the URL"
            raise ApiError("unknown_field", f"this route takes {where}")

    def response(self, result: Any, visit: Visit) -> Response:
        return result if isinstance(result, Response) else Json(result.model_dump_json())

    def refusal(self, error: ApiError, visit: Visit) -> Response:
        return error_response(error)


class Router:
    """An ASGI app that answers for the lean routes, and passes other requests on."""

    def __init__(self, app: ASGIApp, routes: Iterable[LeanRoute]) -> None:
        self._app, self._remembered = app, lru_cache(4096)(self._find)
        self._by_method: dict[str, list[LeanRoute]] = {}
        for route in routes:
            for method in route.methods or ():
                self._by_method.setdefault(method, []).append(route)

    def target(
        self, method: str, path: str, query: bytes, headers: Iterable[tuple[bytes, bytes]]
    ) -> Target | None:
        found = (self._remembered if len(path) <= USUAL_PATH else self._find)(method, path)
        return found and Target(*found, query, dict(headers))

    def _find(self, method: str, path: str) -> tuple[LeanRoute, dict[str, str]] | None:
        for route in self._by_method.get(method, ()):
            if match := route.path_regex.match(path):
                return route, match.groupdict()
        return None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http" and (
            target := self.target(
                scope["method"], scope["path"], scope["query_string"], scope["headers"]
            )
        ):
            admission, has_left = scope["state"]["admission"], scope[CLIENT_HAS_LEFT]
            response = await target.route.answer(admission, target, receive, has_left)
            return await response(scope, receive, send)
        await self._app(scope, receive, send)


async def _unreachable(request: Request) -> NoReturn:
    raise AssertionError("FastAPI found a route that Router did not")


async def _read_body(visit: Visit, target: Target, receive: Receive) -> bytes | list[bytes]:
    """A small one whole, and a large one in pieces. It takes room as it arrives."""
    visit.check_body(int(target.headers.get(b"content-length", 0)))
    chunks: list[bytes] = []
    size = 0
    while True:
        message = await receive()
        if message["type"] == "http.disconnect":
            raise ApiError("client_left", "the connection closed before the body ended")
        chunks.append(message["body"])
        visit.hold_body(size := size + len(chunks[-1]))
        if not message["more_body"]:
            return chunks if size > SMALL_BODY else b"".join(chunks)


def _parse_long(gate: Gate, model: type[Body], chunks: Any) -> Body:
    return parse_long(model, b"".join(chunks), gate.threads.priority.pause)
