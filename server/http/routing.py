"""How a request reaches its route.

Routes are declared to FastAPI, which makes the schema from their signatures. But its general way
of finding and calling one costs several times a search. So `Router` finds them, and they answer
for themselves. FastAPI serves the rest: pages, and the refusal of paths that no route has.
"""

from collections.abc import Callable, Coroutine, Iterable
from functools import cached_property, lru_cache
from typing import Annotated, Any, NoReturn, get_type_hints

from fastapi import Depends
from fastapi.routing import APIRoute
from starlette.requests import Request
from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

from ...database.collections.gate import Gate
from ...database.errors import ApiError
from ...database.requests.body import Body
from ...database.runtime.answer_room import SMALL_ANSWER
from ..admission import SMALL_BODY, Policy, Route, Sent, Target, Visit
from .bodies import parse, parse_long
from .connections import CLIENT_HAS_LEFT
from .responses import Json, LargeAnswer, error_response

USUAL_PATH = 256  # letters; a longer one is not worth remembering

# An endpoint's `gate` parameter. LeanRoute supplies it; the annotation keeps it out of the schema.
RequestGate = Annotated[Gate, Depends(lambda: None)]


class LeanRoute(APIRoute, Route[Receive, Response]):
    """A route whose endpoint takes only its path's parameters, `gate` and `body`.

    The endpoint returns a Response or its JSON. Dependencies and query parameters do not work.
    Only these routes pass through `Admission`, so every route that touches data must be one.
    """

    streams = False  # its request's body, or its answer

    @cached_property
    def policy(self) -> Policy:  # type: ignore[override]
        return Policy.of(self.endpoint, min(self.methods or ()), self.path)

    @cached_property
    def model(self) -> type[Body] | None:
        """A write that takes no body refuses one, which may have been meant to narrow it."""
        return get_type_hints(self.endpoint).get(
            "body", Body if self.policy.access == "write" else None
        )

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        return _unreachable

    async def read(self, visit: Visit, target: Target, source: Receive) -> Sent:
        if not self.model:
            return b""
        visit.check_body(int(target.headers.get(b"content-length", 0)))
        chunks: list[bytes] = []
        size = 0
        while (message := await source())["type"] != "http.disconnect":
            chunks.append(message["body"])
            visit.hold_body(size := size + len(chunks[-1]))
            if not message["more_body"]:
                return chunks if size > SMALL_BODY else b"".join(chunks)
        raise ApiError("client_left", "the connection closed before the body ended")

    def parse(self, target: Target, sent: Sent, gate: Gate) -> tuple[Target, Body | None]:
        if not (model := self.model):
            return target, None
        if isinstance(sent, bytes):
            body = parse(model, sent)
        else:
            body = parse_long(model, b"".join(sent), gate.threads.priority.pause)
        return target, None if model is Body else body

    async def take_url(self, target: Target, gate: Gate) -> None:
        if target.query and self.model:
            where = "no options" if self.model is Body else "its options in the body, not the URL"
            raise ApiError("unknown_field", f"this route takes {where}")

    async def success(self, result: Any, visit: Visit) -> Response:
        response = result if isinstance(result, Response) else self.response(result, visit)
        is_large = len(response.body) > SMALL_ANSWER and not self.policy.is_probe
        return LargeAnswer(response, visit) if is_large else response

    def response(self, result: Any, visit: Visit) -> Response:
        return Json(result, self.status_code or 200)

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

    def find(self, method: str, path: str) -> tuple[LeanRoute, dict[str, str]] | None:
        """With the path's parameters."""
        return (self._remembered if len(path) <= USUAL_PATH else self._find)(method, path)

    def _find(self, method: str, path: str) -> tuple[LeanRoute, dict[str, str]] | None:
        for route in self._by_method.get(method, ()):
            if match := route.path_regex.match(path):
                return route, match.groupdict()
        return None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http" and (found := self.find(scope["method"], scope["path"])):
            target = Target(found[1], scope["query_string"], dict(scope["headers"]))
            admission, has_left = scope["state"]["admission"], scope[CLIENT_HAS_LEFT]
            response = await found[0].answer(admission, target, receive, has_left)
            return await response(scope, receive, send)
        await self._app(scope, receive, send)


async def _unreachable(request: Request) -> NoReturn:
    raise AssertionError("FastAPI found a route that Router did not")
