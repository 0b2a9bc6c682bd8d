"""Answers as HTTP: JSON that is already written, large ones in pieces, and refusals."""

from collections.abc import Mapping

import orjson
from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from ...database.errors import STATUS, ApiError
from ...database.runtime.answer_room import SMALL_ANSWER
from ..admission import Visit

JSON_TYPE = (b"content-type", b"application/json")


class Json(Response):
    media_type, background = "application/json", None

    def __init__(self, body: bytes, status: int = 200, headers: Mapping[str, str] | None = None):
        if headers:
            super().__init__(body, status, headers)
        else:  # Starlette's general way costs a query 2%
            self.body, self.status_code = body, status
            self.raw_headers = [(b"content-length", b"%d" % len(body)), JSON_TYPE]


class LargeAnswer(Response):
    """Goes out a piece at a time, as the client reads it, and holds its room until the last."""

    def __init__(self, whole: Response, visit: Visit) -> None:
        vars(self).update(vars(whole))
        self._release = visit.keep_answer(len(whole.body))
        self._client_has_left = visit.client_has_left

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        start = {"status": self.status_code, "headers": self.raw_headers}
        try:
            await send({"type": "http.response.start", **start})
            for stop in range(SMALL_ANSWER, len(self.body) + SMALL_ANSWER, SMALL_ANSWER):
                if self._client_has_left():
                    return
                piece, more = self.body[stop - SMALL_ANSWER : stop], stop < len(self.body)
                await send({"type": "http.response.body", "body": piece, "more_body": more})
        finally:
            self._release()


def advice(error: ApiError) -> dict[str, str]:
    """The headers that go with a refusal."""
    if (status := STATUS[error.code]) in (429, 503):
        return {"Retry-After": str(error.about.get("retry_after", 1))}
    return {"WWW-Authenticate": "Bearer"} if status == 401 else {}


def error_response(error: ApiError, headers: Mapping[str, str] | None = None) -> Response:
    status = STATUS[error.code]
    body = orjson.dumps({"error": error.shown})
    return Json(body, status, headers or advice(error))
