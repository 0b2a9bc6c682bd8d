"""Requests as HTTP, with their retries and errors. It does no I/O, so both clients share it.

It yields an `HttpRequest` and is sent the response or the network's error, or it yields a number
of seconds to wait.
"""

import logging
import random
from functools import lru_cache
from typing import Any, NamedTuple
from urllib.parse import quote

import httpx
from msgspec import DecodeError

from . import wire
from .errors import ERRORS, ApiError, UnreachableError
from .exchange import Exchange, NewPoint, Request, Steps, Transfer
from .json_hits import READERS
from .vectors import UNNAMED, encode_point

FIRST_PAUSE = 0.25  # seconds; it doubles with each retry
LONGEST_PAUSE = 10.0
LONGEST_RETRY_AFTER = 60.0

log = logging.getLogger("orthoplex.client")


_ONE = "/v1/collections/{name}"
ROUTES = {
    "create_collection": ("POST", "/v1/collections"),
    "list_collections": ("GET", "/v1/collections"),
    "get_collection": ("GET", _ONE),
    "drop_collection": ("DELETE", _ONE),
    "add_vector": ("PUT", _ONE + "/vectors/{vector}"),
    "drop_vector": ("DELETE", _ONE + "/vectors/{vector}"),
    "drop_unnamed_vector": ("DELETE", _ONE + "/vector"),
    "set_text": ("PUT", _ONE + "/text/{field}"),
    "set_expiry": ("PUT", _ONE + "/expiry"),
    "drop_expiry": ("DELETE", _ONE + "/expiry"),
    "list_models": ("GET", "/v1/models"),
    "get_model": ("GET", "/v1/models/{model}"),
    "untune": ("DELETE", _ONE + "/tune"),
    "list_aliases": ("GET", "/v1/aliases"),
    "change_aliases": ("POST", "/v1/aliases"),
    "set_vectors": ("POST", _ONE + "/vectors"),
    "edit_metadata": ("POST", _ONE + "/metadata"),
    "fields": ("GET", _ONE + "/fields"),
    "query_batch": ("POST", _ONE + "/query/batch"),
    "backup": ("GET", "/v1/backup"),
    "restore": ("POST", "/v1/restore"),
    "health": ("GET", "/healthz"),
    "ready": ("GET", "/readyz"),
    "metrics": ("GET", "/metrics"),
    # For an export, which also carries what only Qdrant's API knows of a collection.
    "qdrant.get_collection": ("GET", "/collections/{name}"),
    "qdrant.create_collection": ("PUT", "/collections/{name}"),
    "qdrant.update_collection": ("PATCH", "/collections/{name}"),
    "qdrant.create_payload_index": ("PUT", "/collections/{name}/index"),
    "qdrant.count": ("POST", "/collections/{name}/points/count"),
}  # any other is a POST to its own name, under the collection

Outcome = httpx.Response | httpx.RequestError


class HttpRequest(NamedTuple):
    method: str
    url: httpx.URL
    body: bytes | wire.ListBody | Transfer | None
    slow: bool


class HttpExchange(Exchange):
    """Takes each request to its answer: repeats what may be repeated, and raises for the rest."""

    def __init__(self, url: str, retries: int) -> None:
        self._url = url
        self._retries = retries

    def call(self, request: Request) -> Steps[Any]:
        body = None if request.body is None else wire.dumps_keeping_nan(request.body)
        return self._send(request, body)

    def transfer(self, transfer: Transfer) -> Steps[Any]:
        reads = transfer.operation == "backup"
        return self._send(Request(transfer.operation, repeatable=reads, slow=not reads), transfer)

    def prepared(self, item: Any) -> tuple[bytes, int]:
        if isinstance(item, NewPoint):
            id, vectors, metadata = item
            if len(vectors) == 1 and (only := vectors.get(UNNAMED)) is not None and metadata:
                text = wire.encode_point(id, wire.float32(only), metadata)  # a quicker way
            else:
                text = encode_point(id, vectors, metadata)
        else:
            text = wire.dumps_keeping_nan(item) if isinstance(item, dict) else wire.dumps(item)
        return text, len(text)

    def call_list(self, request: Request, field: str, items: list[bytes]) -> Steps[Any]:
        rest = b"," + wire.dumps_keeping_nan(request.body)[1:] if request.body else b"}"
        return self._send(request, wire.ListBody(b'{"%b":[' % field.encode(), items, b"]" + rest))

    def _send(self, request: Request, body: bytes | wire.ListBody | Transfer | None) -> Steps[Any]:
        operation, attempt = request.operation, 0
        method, url = _route(self._url, operation, *request.names.items())
        retries = 0 if operation == "ready" else self._retries
        while True:
            outcome: Outcome = yield HttpRequest(method, url, body, request.slow)
            if isinstance(outcome, httpx.Response):
                log.debug("%s %s: %d", method, url, outcome.status_code)
                if outcome.is_success:
                    break
            error = self._error(outcome)
            if attempt >= retries or not _may_retry(request, outcome, error):
                raise error from (outcome if isinstance(outcome, Exception) else None)
            pause = _pause(outcome, attempt)
            log.info("%s; trying again in %.1f s", error, pause)
            yield pause
            attempt += 1
        try:
            if operation == "metrics":
                return outcome.text
            return READERS.get(operation, wire.loads)(outcome.content)
        except (ValueError, DecodeError):
            raise self._error(outcome) from None

    def _error(self, outcome: Outcome) -> ApiError | UnreachableError:
        if isinstance(outcome, httpx.RequestError):
            cause = str(outcome) or type(outcome).__name__
            return UnreachableError(f"no answer from {self._url}: {cause}")
        status = outcome.status_code
        try:
            problem = wire.loads(outcome.content)["error"]
            told = problem["code"], problem["message"], problem.get("strict_mode")
        except (ValueError, KeyError, TypeError):
            answer = f"{self._url} answered {status} {outcome.reason_phrase}"
            told = "unexpected_answer", f"{answer}, not as Orthoplex does", None
        return ERRORS.get(status, ApiError)(status, *told)


@lru_cache(maxsize=1024)  # parsing a URL takes as long as a search
def _route(server: str, operation: str, *names: tuple[str, str]) -> tuple[str, httpx.URL]:
    method, path = ROUTES.get(operation) or ("POST", f"{_ONE}/{operation}")
    quoted = {key: quote(name, safe="") for key, name in names}
    return method, httpx.URL(server + path.format_map(quoted))


def _may_retry(request: Request, outcome: Outcome, error: ApiError | UnreachableError) -> bool:
    if isinstance(error, ApiError) and error.code in ("deadline_exceeded", "model_failed"):
        return False  # a second try would do the same work, and end the same way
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
