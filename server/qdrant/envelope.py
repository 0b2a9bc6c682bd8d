"""What Qdrant puts around every result and every error."""

from collections.abc import Mapping

import orjson
from starlette.responses import Response

from ...database.errors import ApiError
from ..http.responses import Json, advice
from .wording import worded

# The first step of each of Qdrant's paths, served here or not, but for the probes that we share.
ROOTS = {"collections", "aliases", "cluster", "snapshots", "telemetry", "issues", "locks", "quotas"}
GRPC = "/qdrant."  # begins the name of each of its gRPC services


def is_qdrant_path(path: str) -> bool:
    return path.removeprefix("/").partition("/")[0] in ROOTS or path.startswith(GRPC)


def success(result: object, seconds: float) -> Response:
    return Json(orjson.dumps({"result": result, "status": "ok", "time": seconds}))


def failure(
    error: ApiError, headers: Mapping[str, str] | None = None, seconds: float = 0.0
) -> Response:
    status, message = worded(error)
    body = orjson.dumps({"status": {"error": message}, "time": seconds})
    return Json(body, status, headers or advice(error))
