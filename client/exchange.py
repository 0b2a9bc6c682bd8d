"""Requests, retries and errors, with no I/O, so that both clients share them.

An operation is a generator. It yields a `Request` and is sent the response or the network's error,
or it yields a number of seconds to wait. Each client has one short loop that does as it is told.
"""

import logging
import random
import re
from collections.abc import Generator, Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

import httpx

from . import wire
from .errors import ERRORS, ApiError, InvalidRequestError, UnreachableError

FIRST_PAUSE = 0.25  # seconds; it doubles with each retry
LONGEST_PAUSE = 10.0
LONGEST_RETRY_AFTER = 60.0

log = logging.getLogger("orthoplex.client")


@dataclass(frozen=True)
class Request:
    """An HTTP request for a client to send, and what decides its retries and its time limit."""

    method: str
    path: str
    body: bytes | wire.ListBody | None = None
    repeatable: bool = True  # arriving twice does no more than arriving once
    slow: bool = False  # takes as long as the collection is large, so it has no time limit


Result = TypeVar("Result")
Outcome = httpx.Response | httpx.RequestError
Steps = Generator[Request | float, Any, Result]


class Exchange:
    """Takes each request to its answer: repeats what may be repeated, and raises for the rest."""

    def __init__(self, url: str, retries: int) -> None:
        self._url = url
        self._retries = retries

    def without_retries(self) -> "Exchange":
        """An exchange with the same server that gives up at the first failure."""
        return Exchange(self._url, 0)

    def send(self, request: Request) -> Steps[httpx.Response]:
        """The successful response, after as many retries as are safe and allowed."""
        attempt = 0
        while True:
            outcome: Outcome = yield request
            if isinstance(outcome, httpx.Response) and outcome.is_success:
                return outcome
            error = self._error(outcome)
            if attempt >= self._retries or not _may_retry(request, outcome, error):
                raise error from (outcome if isinstance(outcome, Exception) else None)
            pause = _pause(outcome, attempt)
            log.info("%s; trying again in %.1f s", error, pause)
            yield pause
            attempt += 1

    def call(self, request: Request) -> Steps[Any]:
        """As `send`, but gives the response's parsed JSON."""
        response = yield from self.send(request)
        try:
            return wire.loads(response.content)
        except ValueError:
            raise self._error(response) from None

    def call_batches(
        self, path: str, field: str, items: Iterable[bytes], options: bytes, most: int
    ) -> Steps[list[Any]]:
        """Posts `items` as the list `field`, in as many requests as it takes, and one if none."""
        answers: list[Any] = []
        sent = 0
        for batch in wire.batches(items, most):
            answers += yield from self._call_batch(path, field, batch, options, sent)
            sent += len(batch)
        return answers or (yield from self._call_batch(path, field, [], options, 0))

    def _call_batch(
        self, path: str, field: str, batch: list[bytes], options: bytes, before: int
    ) -> Steps[list[Any]]:
        rest = b"}" if options == b"{}" else b"," + options[1:]
        body = wire.ListBody(b'{"%b":[' % field.encode(), batch, b"]" + rest)
        try:
            return [(yield from self.call(Request("POST", path, body)))]
        except InvalidRequestError as error:
            if error.status != 413 or len(batch) < 2:
                raise _renumbered(error, field, before) from None
        half = len(batch) // 2  # the server's limit is a setting, and so may a proxy's be
        first = yield from self._call_batch(path, field, batch[:half], options, before)
        second = yield from self._call_batch(path, field, batch[half:], options, before + half)
        return first + second

    def _error(self, outcome: Outcome) -> ApiError | UnreachableError:
        if isinstance(outcome, httpx.RequestError):
            cause = str(outcome) or type(outcome).__name__
            return UnreachableError(f"no answer from {self._url}: {cause}")
        status = outcome.status_code
        try:
            problem = wire.loads(outcome.content)["error"]
            code, message = problem["code"], problem["message"]
        except (ValueError, KeyError, TypeError):
            code = "unexpected_answer"
            message = (
                f"{self._url} answered {status} {outcome.reason_phrase}, not as Orthoplex does"
            )
        return ERRORS.get(status, ApiError)(status, code, message)


def _may_retry(request: Request, outcome: Outcome, error: ApiError | UnreachableError) -> bool:
    if isinstance(error, ApiError) and error.code == "deadline_exceeded":
        return False  # a second try would do the same work, and run as long
    if isinstance(outcome, httpx.Response):
        # Only 429 is sure to be a refusal. A 503 may follow a commit, as may a proxy's 502 or 504.
        status = outcome.status_code
        return status == 429 or (request.repeatable and status in (502, 503, 504))
    if isinstance(outcome, httpx.ConnectError | httpx.ConnectTimeout | httpx.PoolTimeout):
        return "CERTIFICATE_VERIFY_FAILED" not in str(outcome)
    # Not after a read timeout: the server is still working, and more would only slow it.
    broken = httpx.NetworkError | httpx.RemoteProtocolError
    return request.repeatable and isinstance(outcome, broken)


def _pause(outcome: Outcome, attempt: int) -> float:
    backoff = min(FIRST_PAUSE * 2.0 ** min(attempt, 16), LONGEST_PAUSE) * random.uniform(0.75, 1)
    asked = outcome.headers.get("retry-after", "") if isinstance(outcome, httpx.Response) else ""
    return max(backoff, min(float(asked), LONGEST_RETRY_AFTER)) if asked.isdecimal() else backoff


def _renumbered(error: ApiError, field: str, before: int) -> ApiError:
    """The error, with an item's place counted in the caller's list and not in its batch."""
    message = re.sub(
        rf"^{field}\[(\d+)\]", lambda at: f"{field}[{int(at[1]) + before}]", str(error)
    )
    if before and field == "points":
        message += f" (the first {before:,} points were stored)"
    return type(error)(error.status, error.code, message)
