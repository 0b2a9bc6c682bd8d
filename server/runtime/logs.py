"""The server's log, on standard error: lines of text, or one JSON object a line."""

import json
import logging
import threading
import time
from datetime import UTC, datetime

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ..errors import quoted

log = logging.getLogger("orthoplex.access")


def configure(level: str, format: str) -> None:
    handler = logging.StreamHandler()
    text = logging.Formatter("%(asctime)s %(levelname)s %(message)s")
    handler.setFormatter(JsonFormatter() if format == "json" else text)
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    logging.captureWarnings(True)
    threading.excepthook = _log_death
    logging.getLogger("orthoplex").setLevel(level.upper())
    log.setLevel(logging.INFO)  # it has a switch of its own


def _log_death(death: threading.ExceptHookArgs) -> None:
    name = death.thread.name if death.thread else "unknown"
    logging.getLogger("orthoplex").error("the thread %s died", name, exc_info=death.exc_value)


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "pid": record.process,
            "message": record.getMessage(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            entry["traceback"] = self.formatException(record.exc_info)
        return json.dumps(entry)


class AccessLog:
    """Logs each request. Not its headers or its query string, where a key may be."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        started = time.perf_counter()

        async def logged(message: Message) -> None:
            if message["type"] == "http.response.start":
                _log(scope, message["status"], 1000 * (time.perf_counter() - started))
            await send(message)

        await self._app(scope, receive, logged)


def _log(scope: Scope, status: int, ms: float) -> None:
    client, method, path = (scope["client"] or "-")[0], scope["method"], scope["path"]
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
