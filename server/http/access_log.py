"""`--access-log`: a line for each request."""

import logging
import time

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ...database.errors import quoted
from ..logs import ACCESS

log = logging.getLogger(ACCESS)


class AccessLog:
    """Logs each request. Not its headers or its query string, where a key may be."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        started = time.perf_counter()

        async def logged(message: Message) -> None:
            if message["type"] == "http.response.start":
                request = scope["client"], scope["method"], scope["path"]
                log_request(*request, message["status"], started)
            await send(message)

        await self._app(scope, receive, logged)


def log_request(
    address: tuple[str, int] | None, method: str, path: str, status: int, started: float
) -> None:
    client, ms = address[0] if address else "-", 1000 * (time.perf_counter() - started)
    fields = {
        "client": client,
        "method": method,
        "path": path,
        "status": status,
        "ms": round(ms, 3),
    }
    log.info(
        "%s %s %s %d %.1f ms", client, method, quoted(path), status, ms, extra={"fields": fields}
    )
