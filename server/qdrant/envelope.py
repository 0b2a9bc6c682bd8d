"""What Qdrant puts around every result and every error."""

import time
from collections.abc import Mapping

import orjson
from starlette.responses import Response
from starlette.types import Scope

from ...database.errors import ApiError
from ..http.responses import ADVICE, Json
from .wording import worded

# The first step of each of Qdrant's paths, served here or not, but for the probes that we share.
ROOTS = {"collections", "aliases", "cluster", "snapshots", "telemetry", "issues", "locks", "quotas"}
GRPC = "/qdrant."  # begins the name of each of its gRPC services
STARTED = "qdrant.started"  # in a request's scope


def is_qdrant_path(path: str) -> bool:
    return path.removeprefix("/").partition("/")[0] in ROOTS or path.startswith(GRPC)


def success(result: object, scope: Scope) -> bytes:
    return orjson.dumps({"result": result, "status": "ok", "time": _seconds(scope)})


def failure(error: ApiError, scope: Scope, headers: Mapping[str, str] | None = None) -> Response:
    status, message = worded(error)
    body = orjson.dumps({"status": {"error": message}, "time": _seconds(scope)})
    return Json(body, status, headers or ADVICE.get(status))


def _seconds(scope: Scope) -> float:
    return time.perf_counter() - scope[STARTED] if STARTED in scope else 0.0
