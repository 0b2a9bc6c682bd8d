"""The two clients: each is a connection pool and a loop that carries out `Routes`' steps.

They hand their requests to httpx's transport themselves. An `httpx.Client` would take half as long
again over each, so there is one only to choose among the proxies that the environment names.
"""

import os
import ssl
import time
from base64 import b64encode
from collections.abc import AsyncIterator, Callable, Iterator
from functools import partial
from threading import Event
from typing import Any, Self, Unpack
from urllib.request import getproxies

import anyio
import httpx

from .address import DEFAULT_URL, server_address
from .blocking import PAGE_POINTS, BlockingRoutes, ScrollOptions
from .exchange import Result, Steps, Transfer
from .http_exchange import HttpExchange, HttpRequest, Outcome
from .results import Point
from .routes import Routes
from .wire import ListBody

CONNECT_SECONDS = 10
LOOPBACK = ("127.0.0.1", "localhost")  # never reached through a proxy


class _Connection(Routes):
    _send: Callable[[httpx.Request], Any]
    _close: Callable[[], Any]
    _cookies: httpx.Cookies | None = None  # as a load balancer may set
    _is_closed = False
    _process = 0  # that the connections belong to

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
        self._headers = _headers(address, api_key)
        connect = min(timeout or 60, CONNECT_SECONDS)
        self._usual, self._slow = (
            {"timeout": httpx.Timeout(seconds, connect=connect).as_dict()}
            for seconds in (timeout, None)
        )
        self._verify = verify
        self._may_need_proxy = address.host not in LOOPBACK and bool(getproxies())
        self._connect()

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.url!r})"

    def _open(self) -> None:
        raise NotImplementedError

    def _connect(self) -> None:
        """A fork gets connections of its own. On its parent's, it would read another's answers."""
        if self._process != (process := os.getpid()):
            self._open()
            self._process = process

    def _built(self, request: HttpRequest) -> httpx.Request:
        if self._is_closed:
            raise RuntimeError("the client has been closed")
        method, url, body, slow = request
        if isinstance(body, ListBody):
            stream: Any = _Pieces(body)
            size = body.size
        elif isinstance(body, Transfer):
            url, stream, size = url.copy_merge_params(body.options), httpx.ByteStream(b""), 0
        else:
            stream, size = httpx.ByteStream(body or b""), len(body or b"")
        return httpx.Request(
            method,
            url,
            headers=self._headers + [(b"content-length", b"%d" % size)] * (method != "GET"),
            cookies=self._cookies,
            stream=stream,
            extensions=self._slow if slow else self._usual,
        )

    def _transfer(self, request: HttpRequest, transfer: Transfer, stop: Event) -> Outcome:
        from .transfers import perform  # which is slow to import

        direct = None if self._may_need_proxy else httpx.HTTPTransport(verify=self._verify)
        with httpx.Client(verify=self._verify, transport=direct) as http:
            return perform(http, self._built(request), transfer, stop)

    def _keep_cookies(self, request: httpx.Request, response: httpx.Response) -> None:
        if "set-cookie" in response.headers:
            response.request, self._cookies = request, self._cookies or httpx.Cookies()
            self._cookies.extract_cookies(response)


class _Pieces(httpx.SyncByteStream, httpx.AsyncByteStream):
    def __init__(self, body: ListBody) -> None:
        self._pieces = iter(body)  # which lets go of the body once it has been sent

    def __iter__(self) -> Iterator[bytes]:
        return self._pieces

    async def __aiter__(self) -> AsyncIterator[bytes]:
        for piece in self._pieces:
            yield piece


class Client(_Connection, BlockingRoutes):
    """A connection to an Orthoplex server. Threads may share it."""

    def close(self) -> None:
        """Closes the open connections. No request can be made afterwards."""
        self._is_closed = True
        self._connect()
        self._close()

    def _open(self) -> None:
        if self._may_need_proxy:
            client = httpx.Client(verify=self._verify)
            self._send, self._close = client.send, client.close
        else:
            transport = httpx.HTTPTransport(verify=self._verify)
            self._send, self._close = transport.handle_request, transport.close

    def _perform(self, step: HttpRequest | float) -> Outcome | None:
        if not isinstance(step, HttpRequest):
            time.sleep(step)
            return None
        if isinstance(step.body, Transfer):
            return self._transfer(step, step.body, Event())
        self._connect()
        try:
            response: httpx.Response = self._send(request := self._built(step))
            try:
                response.read()
            except BaseException:
                response.close()
                raise
        except httpx.RequestError as error:
            return error
        self._keep_cookies(request, response)
        return response


class AsyncClient(_Connection):
    """`Client` for asyncio: the same methods, awaited."""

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
        self._is_closed = True
        self._connect()
        await self._close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: Any) -> None:
        await self.close()

    def _open(self) -> None:
        if self._may_need_proxy:
            client = httpx.AsyncClient(verify=self._verify)
            self._send, self._close = client.send, client.aclose
        else:
            transport = httpx.AsyncHTTPTransport(verify=self._verify)
            self._send, self._close = transport.handle_async_request, transport.aclose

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
        if isinstance(step.body, Transfer):
            work = partial(self._transfer, step, step.body, stop := Event())
            try:
                return await anyio.to_thread.run_sync(work, abandon_on_cancel=True)
            finally:
                stop.set()
        self._connect()
        try:
            response: httpx.Response = await self._send(request := self._built(step))
            try:
                await response.aread()
            except BaseException:
                await response.aclose()
                raise
        except httpx.RequestError as error:
            return error
        self._keep_cookies(request, response)
        return response


def _headers(address: httpx.URL, key: str | None) -> list[tuple[bytes, bytes]]:
    if key is None:
        key = os.environ.get("ORTHOPLEX_API_KEY") or os.environ.get("ORTHOPLEX_READ_KEY") or ""
    key = key.strip()
    if not (key.isascii() and key.isprintable()):  # httpx's own message would show the key
        raise ValueError("the key holds a character that an HTTP header cannot")
    headers = {
        "host": address.netloc.decode(),
        "user-agent": f"python-httpx/{httpx.__version__}",
        "accept-encoding": "gzip, deflate",
        "content-type": "application/json",
    }
    if address.userinfo:  # a proxy's password goes apart from the URL, which may be logged
        password = b64encode(f"{address.username}:{address.password}".encode()).decode()
        headers |= {"authorization": f"Basic {password}", "api-key": key}
    else:
        headers["authorization"] = key and f"Bearer {key}"
    return [(name.encode(), value.encode()) for name, value in headers.items() if value]
