"""Takes one call through admission to its route, and back."""

import asyncio
import time
from collections.abc import Hashable
from typing import Any
from urllib.parse import unquote
from weakref import WeakValueDictionary

import orjson
from grpc import StatusCode
from grpc.aio import InternalError, ServicerContext

from ...database.errors import ApiError, as_api_error
from ...database.requests.body import Body
from ...database.requests.faults import validated
from ...database.runtime.answer_room import SMALL_ANSWER
from ...database.runtime.threads import PARSING
from ..admission import Admission, Visit
from ..http.access_log import log_request
from ..http.responses import advice
from ..http.routing import Target
from ..qdrant.answers import IN_BASE64
from ..qdrant.routing import QdrantRoute
from ..qdrant.wording import worded
from .answers import PIECE_BYTES, answer
from .parsing import parsed
from .protocol import Descriptor
from .requests import URL_OPTIONS, as_rest

Context = ServicerContext[bytes, bytes]
Refusal = tuple[StatusCode, str, tuple[tuple[str, str], ...]]  # the arguments of `abort`

SMALL_MESSAGE = 1 << 14  # read on the event loop; it holds a query of 3,072 dimensions
# A message shows its size only once it is all in memory. So a caller gets this many turns to send
# one for its reads, and as many for its writes. Until a call has its turn, its client must wait.
TURNS = 4
NO_LIMIT = 1e9  # seconds; a timer cannot be set for infinity
CODES = {
    400: StatusCode.INVALID_ARGUMENT,
    401: StatusCode.UNAUTHENTICATED,
    403: StatusCode.PERMISSION_DENIED,
    404: StatusCode.NOT_FOUND,
    408: StatusCode.DEADLINE_EXCEEDED,
    409: StatusCode.ALREADY_EXISTS,
    413: StatusCode.RESOURCE_EXHAUSTED,
    422: StatusCode.INVALID_ARGUMENT,
    429: StatusCode.RESOURCE_EXHAUSTED,
    499: StatusCode.CANCELLED,
    503: StatusCode.UNAVAILABLE,
}


class Calls:
    """What one worker's calls share."""

    def __init__(self, admission: Admission) -> None:
        self.admission = admission
        self.unfinished: set[asyncio.Future[Any]] = set()  # work, and large answers on their way
        self._turns = WeakValueDictionary[Hashable, asyncio.Semaphore]()

    def track(self, future: asyncio.Future[Any]) -> None:
        self.unfinished.add(future)
        future.add_done_callback(self.unfinished.discard)

    async def message(self, context: Context, sender: Hashable) -> bytes:
        if (turns := self._turns.get(sender)) is None:
            turns = self._turns[sender] = asyncio.Semaphore(TURNS)
        seconds = self.admission.options.client_seconds
        try:
            async with turns, asyncio.timeout(min(seconds, NO_LIMIT)):
                data = await context.read()
        except TimeoutError:
            message = f"the message took over {seconds:g} seconds to arrive"
            raise ApiError("request_timeout", message) from None
        if not isinstance(data, bytes):  # gRPC itself has told the client, if it was too large
            raise ApiError("invalid_request", "the call has no message")
        return data


class Method:
    def __init__(self, calls: Calls, path: str, method: Descriptor, route: QdrantRoute) -> None:
        self._calls, self._route = calls, route
        self._takes, self._gives = method.input_type, method.output_type
        self._policy = route.policy._replace(method="POST", route=path)

    async def handle(self, _: object, context: Context) -> bytes:
        """gRPC cancels this when the client leaves, but work may stop only at its checkpoints."""
        started, call = time.perf_counter(), asyncio.current_task()  # it also sends the answer
        assert call
        visit = Visit(admission := self._calls.admission, self._policy, call.done)
        self._calls.track(task := asyncio.create_task(self._visit(visit, context, call)))
        try:
            outcome = await asyncio.shield(task)
        finally:
            if admission.options.access_log:
                client = unquote(context.peer()).partition(":")[2].rpartition(":")[0].strip("[]")
                log_request((client, 0), "POST", self._policy.route, visit.status, started)
        try:
            return outcome if isinstance(outcome, bytes) else await context.abort(*outcome)
        except InternalError:  # gRPC has ended the call itself, and would log a traceback
            raise asyncio.CancelledError from None

    async def _visit(
        self, visit: Visit, context: Context, call: asyncio.Task[Any]
    ) -> bytes | Refusal:
        IN_BASE64.set(True)
        with visit:
            try:
                data = await self._answer(visit, context)
                if len(data) > SMALL_ANSWER and not call.done():
                    visit.hold_answer(len(data))
                    release = visit.keep_answer()
                    call.add_done_callback(lambda _: release())
                    self._calls.track(call)
            except Exception as error:
                visit.status, outcome = refusal(as_api_error(error))
                return outcome
            visit.status = 200
            return data

    async def _answer(self, visit: Visit, context: Context) -> bytes:
        gate = visit.gate(headers := headers_of(context))
        data = await self._calls.message(context, (visit.caller, self._policy.access))
        visit.hold_body(len(data))
        await visit.begin()
        path, query, arguments = (
            self._request(data)
            if len(data) <= SMALL_MESSAGE
            else await gate.threads.on(PARSING, self._request, data)
        )
        visit.body, visit.query = arguments.get("body"), query
        await self._route.take_url(Target(self._route, path, query, headers), gate)
        result = orjson.dumps(await self._route.endpoint(gate=gate, **path, **arguments))
        is_small = len(result) <= PIECE_BYTES
        return await gate.threads.render(is_small, answer, self._gives, result, visit.seconds)

    def _request(self, data: bytes) -> tuple[dict[str, str], bytes, dict[str, Body]]:
        """What a REST client would have sent as the path's parameters, the query and the body."""
        members = as_rest(parsed(self._takes, data))
        path = {
            name: members.pop("collection_name" if name == "name" else name)
            for name in self._route.param_convertors
        }
        query = "&".join([f"{name}={members.pop(name)}" for name in URL_OPTIONS if name in members])
        model = self._route.model
        body = {} if model is None or model is Body else {"body": validated(model, members)}
        return path, query.encode(), body


def headers_of(context: Context) -> dict[bytes, bytes]:
    metadata: Any = context.invocation_metadata()
    return {key.encode(): value.encode() for key, value in metadata if isinstance(value, str)}


def refusal(error: ApiError) -> tuple[int, Refusal]:
    """With the status that HTTP would have, for the metrics."""
    status, message = worded(error)
    code = CODES.get(status, StatusCode.INTERNAL)
    if error.code == "deadline_exceeded":
        code = StatusCode.DEADLINE_EXCEEDED
    seconds = advice(error).get("Retry-After")
    metadata = (("retry-after", seconds),) if seconds else ()
    return status, (code, message.replace(" in JSON body", " in body", 1), metadata)
