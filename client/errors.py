"""What the client raises, apart from a ValueError for arguments that it cannot send."""

from typing import Any


class OrthoplexError(Exception):
    """The base of every error that the client defines, for catching them all at once."""


class UnreachableError(OrthoplexError):
    """No answer came. If the request was a write, it may or may not have been made."""


class ApiError(OrthoplexError):
    """The server refused a request. With a status under 500 it changed nothing.

    `status` is the HTTP status, `code` a stable name for programs, and `message` is for people.
    `strict_mode` has the collection's setting that forbids the request, if one does.
    """

    def __init__(
        self, status: int, code: str, message: str, strict_mode: dict[str, Any] | None = None
    ) -> None:
        super().__init__(status, code, message)
        self.status = status
        self.code = code
        self.message = message
        self.strict_mode = strict_mode or {}

    def __str__(self) -> str:
        return self.message


class InvalidRequestError(ApiError):
    """400, 413 or 422: a value is wrong or past a limit."""


class AuthError(ApiError):
    """401 or 403: the key or token is missing, wrong, expired, or may not do this."""


class NotFoundError(ApiError):
    """404: there is no such collection or point."""


class ConflictError(ApiError):
    """409: as when a collection of that name exists."""


class UnavailableError(ApiError):
    """429, 502, 503 or 504, still, after every retry; or at once if it would fail again."""


ERRORS: dict[int, type[ApiError]] = {
    **dict.fromkeys((400, 413, 422), InvalidRequestError),
    **dict.fromkeys((401, 403), AuthError),
    404: NotFoundError,
    409: ConflictError,
    **dict.fromkeys((429, 502, 503, 504), UnavailableError),
}
