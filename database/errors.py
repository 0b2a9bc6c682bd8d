"""Refusals. Any layer raises one by its code, which decides the status."""

import errno
import logging
import traceback
from typing import Any, Literal

from ..index.pages import mappings_used_up
from ..storage.records import Dropped, StorageError

Code = Literal[
    "invalid_json",
    "unauthorized",
    "forbidden",
    "quota_exceeded",
    "not_found",
    "collection_not_found",
    "point_not_found",
    "method_not_allowed",
    "request_timeout",
    "collection_exists",
    "vector_exists",
    "is_alias",
    "version_not_reached",
    "body_too_large",
    "answer_too_large",
    "invalid_request",
    "unknown_field",
    "limit_exceeded",
    "invalid_id",
    "invalid_vector",
    "unknown_vector",
    "dimension_mismatch",
    "invalid_metadata",
    "invalid_filter",
    "invalid_settings",
    "invalid_backup",
    "unknown_model",
    "model_mismatch",
    "model_failed",
    "model_unavailable",
    "overloaded",
    "rate_limited",
    "client_left",
    "internal_error",
    "not_ready",
    "storage_unavailable",
    "out_of_memory",
    "rebuild_failed",
    "deadline_exceeded",
]

STATUS: dict[Code, int] = {
    "invalid_json": 400,
    "unauthorized": 401,
    "forbidden": 403,
    "quota_exceeded": 403,
    "not_found": 404,
    "collection_not_found": 404,
    "point_not_found": 404,
    "method_not_allowed": 405,
    "request_timeout": 408,
    "collection_exists": 409,
    "vector_exists": 409,
    "is_alias": 409,
    "version_not_reached": 409,
    "body_too_large": 413,
    "answer_too_large": 413,
    "invalid_request": 422,
    "unknown_field": 422,
    "limit_exceeded": 422,
    "invalid_id": 422,
    "invalid_vector": 422,
    "unknown_vector": 422,
    "dimension_mismatch": 422,
    "invalid_metadata": 422,
    "invalid_filter": 422,
    "invalid_settings": 422,
    "invalid_backup": 422,
    "unknown_model": 422,
    "model_mismatch": 409,
    "model_failed": 502,
    "model_unavailable": 503,
    "overloaded": 429,
    "rate_limited": 429,
    "client_left": 499,  # nginx's number for it; only the log and the metrics see it
    "internal_error": 500,
    "not_ready": 503,
    "storage_unavailable": 503,
    "out_of_memory": 503,
    "rebuild_failed": 503,
    "deadline_exceeded": 503,
}

QUOTED_LENGTH = 140  # shows any collection name whole

log = logging.getLogger(__name__)


class ApiError(Exception):
    """A request that is refused, with a message that names the cause.

    `about` holds facts from the message, for an API that words its errors another way.
    """

    def __init__(self, code: Code, message: str, **about: object) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message
        self.about = about

    @property
    def shown(self) -> dict[str, Any]:
        """What our own API tells of it."""
        shown = {"code": self.code, "message": self.message}
        return (
            shown | {"strict_mode": passed} if (passed := self.about.get("strict_mode")) else shown
        )


class LoadFailed(ApiError):
    """A collection cannot be loaded, for a reason of its own. The others are served without it."""


class Closed(Exception):
    """The database has been closed."""


def as_api_error(error: Exception) -> ApiError:
    """What to tell the caller of any failure. Logs those that are not the caller's doing."""
    if isinstance(error, ApiError):
        return error
    if isinstance(error, Dropped):
        return ApiError("collection_not_found", "the collection has just been dropped")
    if isinstance(error, Closed):
        return ApiError("not_ready", "the database has been closed")
    if isinstance(error, StorageError):
        log.error("%s", error.in_full)
        return ApiError("storage_unavailable", str(error))
    log.error("a request failed", exc_info=error)
    if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
        cause = mappings_used_up() or "the server is out of memory"
        traceback.clear_frames(error.__traceback__)  # they hold what it did get
        return ApiError("out_of_memory", cause)
    return ApiError("internal_error", "the server failed; its log has the cause")


def quoted(text: str) -> str:
    """A user's text for a message: quoted, with control characters escaped, and cut short."""
    return repr(text if len(text) <= QUOTED_LENGTH else text[:QUOTED_LENGTH] + "...")


def no_collection(name: str) -> ApiError:
    return ApiError("collection_not_found", f"there is no collection {quoted(name)}", name=name)


def no_point(name: str, id: str) -> ApiError:
    return ApiError("point_not_found", f"{quoted(name)} has no point {quoted(id)}", id=id)


def strict_refusal(fault: str, advice: str = "", **passed: object) -> ApiError:
    """In Qdrant's words, on every API. `passed` is the setting that forbids it, with its value."""
    text = f"{fault}. Help: {advice}" if advice else fault
    return ApiError("limit_exceeded", f"strict mode: {text}", strict=text, strict_mode=passed)
