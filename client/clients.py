"""The two clients: each is a connection pool and a loop that carries out `Routes`' steps."""

import os
import ssl
import time
from collections.abc import AsyncIterator, Callable
from typing import Any, Generic, Self, TypeVar, Unpack

import anyio
import httpx

from .address import DEFAULT_URL, server_address
from .blocking import PAGE_POINTS, BlockingRoutes, ScrollOptions
from .exchange import Result, Steps
from .http_exchange import HttpExchange, HttpRequest, Outcome
from .results import Point
from .routes import Routes
from .wire import ListBody

CONNECT_SECONDS = 10

Http = TypeVar("Http", httpx.Client, httpx.AsyncClient)


class _Connection(Routes, Generic[Http]):
    _pool: type[Http]

    def __init__(
        self,
        url: str | None = None,
        *,
        api_key: str | None = None,
        timeout: float | None = 120,
        retries: int = 4,
        verify: bool | ssl.SSLContext = True,
    ) -> None:
        """`url` defaults to ORTHOPLEX_URL, and `api_key` to ORTHOPLEX_API_KEY or _READ_KEY."""
        address = server_address(url or os.environ.get("ORTHOPLEX_URL") or DEFAULT_URL)
        self.url = str(address.copy_with(userinfo=b"")).rstrip("/")
        self._exchange = HttpExchange(self.url, retries)
        self._timeout = timeout
        self._http: Http = self._pool(
            base_url=self.url,  # httpx logs each request's URL, so a password goes apart from it
            auth=(address.username, address.password) if address.userinfo else None,
            headers=_headers(api_key, beside_password=bool(address.userinfo)),
            verify=verify,
            mounts={"all://127.0.0.1": None, "all://localhost": None},  # never through a proxy
        )

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.url!r})"

    def _built(self, request: HttpRequest, pieces: Callable[[ListBody], Any]) -> httpx.Request:
        patience = None if request.slow else self._timeout
        timeout = httpx.Timeout(patience, connect=min(self._timeout or 60, CONNECT_SECONDS))
        body, headers = request.body, None
        if isinstance(body, ListBody):
            body, headers = pieces(body), {"content-length": str(body.size)}
        return self._http.build_request(
            request.method, request.path, content=body, headers=headers, timeout=timeout
        )


class Client(_Connection[httpx.Client], BlockingRoutes):
    """A connection to an Orthoplex server. Threads may share it."""

    _pool = httpx.Client

    def close(self) -> None:
        """Closes the open connections. No request can be made afterwards."""
        self._http.close()

    def _perform(self, step: HttpRequest | float) -> Outcome | None:
        if not isinstance(step, HttpRequest):
            time.sleep(step)
            return None
        try:
            return self._http.send(self._built(step, iter))
        except httpx.RequestError as error:
            return error


class AsyncClient(_Connection[httpx.AsyncClient]):
    """`Client` for asyncio: the same methods, awaited."""

    _pool = httpx.AsyncClient
    _is_async = True

    async def points(self, name: str, **options: Unpack[ScrollOptions]) -> AsyncIterator[Point]:
        """Every point, or every one that matches the filter, by id or in the order asked."""
        after = None
        while page := await self.scroll(name, after=after, limit=PAGE_POINTS, **options):
            for point in page:
                yield point
            if (after := page.next) is None:
                break

    async def close(self) -> None:
        """Closes the open connections. No request can be made afterwards."""
        await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: Any) -> None:
        await self.close()

    async def _run(self, steps: Steps[Result]) -> Result:
        outcome = None
        try:
            while True:
                outcome = await self._perform(steps.send(outcome))
        except StopIteration as finished:
            result: Result = finished.value
            return result

    async def _perform(self, step: HttpRequest | float) -> Outcome | None:
        if not isinstance(step, HttpRequest):
            await anyio.sleep(step)
            return None
        try:
            return await self._http.send(self._built(step, aiter))
        except httpx.RequestError as error:
            return error


def _headers(key: str | None, beside_password: bool) -> dict[str, str]:
    if key is None:
        key = os.environ.get("ORTHOPLEX_API_KEY") or os.environ.get("ORTHOPLEX_READ_KEY") or ""
    key = key.strip()
    if not (key.isascii() and key.isprintable()):  # httpx's own message would show the key
        raise ValueError("the key holds a character that an HTTP header cannot")
    headers = {"content-type": "application/json"}
    if key and beside_password:  # a proxy's password in the URL takes the Authorization header
        headers["api-key"] = key
    elif key:
        headers["authorization"] = f"Bearer {key}"
    return headers
