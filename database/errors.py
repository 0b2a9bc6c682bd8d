"""Refusals. Any layer of the server raises one by its code, which decides the status."""

from typing import Literal

Code = Literal[
    "invalid_json",
    "unauthorized",
    "forbidden",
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
    "overloaded",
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
    "overloaded": 429,
    "client_left": 499,  # nginx's number for it; only the log and the metrics see it
    "internal_error": 500,
    "not_ready": 503,
    "storage_unavailable": 503,
    "out_of_memory": 503,
    "rebuild_failed": 503,
    "deadline_exceeded": 503,
}

QUOTED_LENGTH = 140  # shows any collection name whole


class ApiError(Exception):
    """A request that is refused, with a message that names the cause.

    `about` holds facts from the message, for an API that words its errors another way.
    """

    def __init__(self, code: Code, message: str, **about: object) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message
        self.about = about


class LoadFailed(ApiError):
    """A collection cannot be loaded, for a reason of its own. The others are served without it."""


def quoted(text: str) -> str:
    """A user's text for a message: quoted, with control characters escaped, and cut short."""
    return repr(text if len(text) <= QUOTED_LENGTH else text[:QUOTED_LENGTH] + "...")


def no_collection(name: str) -> ApiError:
    """The refusal of a name that no collection has."""
    return ApiError("collection_not_found", f"there is no collection {quoted(name)}", name=name)


def no_point(name: str, id: str) -> ApiError:
    """The refusal of an id that the collection lacks."""
    return ApiError("point_not_found", f"{quoted(name)} has no point {quoted(id)}", id=id)
