"""Takes one call through admission to its route, and back."""

import asyncio
import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote
from weakref import WeakValueDictionary

import orjson
from grpc import StatusCode
from grpc.aio import InternalError, ServicerContext

from ...database.collections.gate import Gate
from ...database.errors import STATUS, ApiError
from ...database.requests.body import Body
from ...database.requests.faults import validated
from ...database.runtime.answer_room import SMALL_ANSWER
from ...database.runtime.callers import FairLimit
from ..admission import Admission, Route, Sent, Target, Visit
from ..http.access_log import log_request
from ..http.responses import advice
from ..qdrant.answers import IN_BASE64
from ..qdrant.routing import QdrantRoute
from ..qdrant.wording import worded
from .answers import PIECE_BYTES, answer
from .parsing import parsed
from .protocol import Descriptor
from .requests import URL_OPTIONS, as_rest

Context = ServicerContext[bytes, bytes]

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


@dataclass(slots=True)
class Reply:
    status_code: int
    data: bytes
    refusal: tuple[StatusCode, str] | None = None
    metadata: tuple[tuple[str, str], ...] = ()  # which trails it
    release: Callable[[], None] | None = None  # of a large message's room


class Calls:
    """What one worker's calls share."""

    def __init__(self, admission: Admission) -> None:
        self.admission, self.loop = admission, asyncio.get_running_loop()
        self.unfinished: set[asyncio.Future[Any]] = set()  # work, and large answers on their way
        self.turns = WeakValueDictionary[Hashable, FairLimit]()

    def track(self, future: asyncio.Future[Any]) -> None:
        self.unfinished.add(future)
        future.add_done_callback(self.unfinished.discard)


class Method(Route[Context, Reply]):
    def __init__(self, calls: Calls, path: str, method: Descriptor, route: QdrantRoute) -> None:
        self.policy = route.policy._replace(method="POST", route=path)
        self.take_url, self.endpoint, self.refusal = route.take_url, route.endpoint, refusal
        self._calls, self._model = calls, None if route.model is Body else route.model
        self._takes, self._gives = method.input_type, method.output_type
        self._path = [(n, "collection_name" if n == "name" else n) for n in route.param_convertors]
        self._turns: FairLimit | None = None  # keeps the last sender's for its next call

    async def handle(self, _: object, context: Context) -> bytes:
        """gRPC cancels this when the client leaves, but work may stop only at its checkpoints."""
        calls, started, status = self._calls, time.perf_counter(), STATUS["client_left"]
        replied: asyncio.Future[Reply] = calls.loop.create_future()
        calls.track(calls.loop.create_task(self._visit(context, asyncio.current_task(), replied)))
        try:
            status = (reply := await replied).status_code
            if reply.metadata:
                context.set_trailing_metadata(reply.metadata)
            return await context.abort(*reply.refusal) if reply.refusal else reply.data
        except InternalError:  # gRPC has ended the call itself, and would log a traceback
            raise asyncio.CancelledError from None
        finally:
            if calls.admission.options.access_log:
                client = unquote(context.peer()).partition(":")[2].rpartition(":")[0].strip("[]")
                log_request((client, 0), "POST", self.policy.route, status, started)

    async def _visit(self, context: Context, call: Any, replied: asyncio.Future[Reply]) -> None:
        """`call` is gRPC's task, which ends once the answer has been sent."""
        IN_BASE64.set(True)
        try:
            target = Target({}, b"", headers_of(context))
            reply = await self.answer(self._calls.admission, target, context, call.done)
            if release := reply.release:
                call.add_done_callback(lambda _: release())
                self._calls.track(call)
            if not replied.done():
                replied.set_result(reply)
        finally:
            replied.cancel()

    async def read(self, visit: Visit, target: Target, source: Context) -> Sent:
        every, sender = self._calls.turns, (visit.caller, self.policy.access)
        turns = self._turns = every.get(sender) or every.setdefault(sender, FairLimit(TURNS))
        seconds = self._calls.admission.options.client_seconds
        try:
            async with turns, asyncio.timeout(min(seconds, NO_LIMIT)):
                data = await source.read()
        except TimeoutError:
            message = f"the message took over {seconds:g} seconds to arrive"
            raise ApiError("request_timeout", message) from None
        if not isinstance(data, bytes):  # gRPC itself has told the client, if it was too large
            raise ApiError("invalid_request", "the call has no message")
        visit.hold_body(len(data))
        return data if len(data) <= SMALL_MESSAGE else [data]

    def parse(self, target: Target, sent: Sent, gate: Gate) -> tuple[Target, Body | None]:
        """What a REST client would have sent."""
        members = as_rest(parsed(self._takes, sent if isinstance(sent, bytes) else sent[0]))
        path = {name: members.pop(field) for name, field in self._path}
        query = "&".join([f"{name}={members.pop(name)}" for name in URL_OPTIONS if name in members])
        body = validated(self._model, members) if self._model else None
        return Target(path, query.encode(), target.headers), body

    async def success(self, result: Any, visit: Visit) -> Reply:
        cut, result = self._truncated(result), orjson.dumps(result)
        render, is_small = self._calls.admission.threads.render, len(result) <= PIECE_BYTES
        data = await render(is_small, answer, self._gives, result, visit.seconds)
        release = visit.keep_answer(len(data)) if len(data) > SMALL_ANSWER else None
        return Reply(200, data, None, (("truncated", str(cut)),) if cut else (), release)

    def _truncated(self, result: Any) -> int:
        """No message has a field for it. Each result in a batch of writes gives the total."""
        if type(result) is list:
            return sum(map(self._truncated, result if self.policy.access == "read" else result[:1]))
        return result.get("truncated", 0) if type(result) is dict else 0


def headers_of(context: Context) -> dict[bytes, bytes]:
    metadata: Any = context.invocation_metadata()
    return {key.encode(): value.encode() for key, value in metadata if isinstance(value, str)}


def refusal(error: ApiError, _: Visit | None = None) -> Reply:
    status, message = worded(error)
    code = CODES.get(status, StatusCode.INTERNAL)
    if error.code == "deadline_exceeded":
        code = StatusCode.DEADLINE_EXCEEDED
    seconds = advice(error).get("Retry-After")
    metadata = (("retry-after", seconds),) if seconds else ()
    return Reply(status, b"", (code, message.replace(" in JSON body", " in body", 1)), metadata)
