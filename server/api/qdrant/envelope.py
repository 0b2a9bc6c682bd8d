"""What Qdrant puts around every result and every error."""

import time

import orjson
from starlette.types import Scope

# The first step of each of Qdrant's paths, served here or not, but for the probes that we share.
ROOTS = {"collections", "aliases", "cluster", "snapshots", "telemetry", "issues", "locks", "quotas"}
GRPC = "/qdrant."  # begins the name of each of its gRPC services
STARTED = "qdrant.started"  # in a request's scope


def is_qdrant_path(path: str) -> bool:
    return path.removeprefix("/").partition("/")[0] in ROOTS or path.startswith(GRPC)


def success(result: object, scope: Scope) -> bytes:
    return orjson.dumps({"result": result, "status": "ok", "time": _seconds(scope)})


def failure(message: str, status: int, scope: Scope) -> tuple[bytes, int]:
    """A body and its status. Qdrant answers 400 to the bad input that we answer 422 to."""
    body = orjson.dumps({"status": {"error": message}, "time": _seconds(scope)})
    return body, 400 if status == 422 else status


def _seconds(scope: Scope) -> float:
    return time.perf_counter() - scope[STARTED] if STARTED in scope else 0.0
