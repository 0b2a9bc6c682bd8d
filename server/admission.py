"""What every request passes, whichever API it belongs to: keys, limits, its deadline and metrics.

Overload is refused, and not piled up in memory. Reads and writes are counted apart, so a flood of
one leaves room for the other. Bodies and answers are counted by the bytes that they hold. Each
limit is shared among callers, as `Room` says.

Nothing here knows how a request travels: each transport has its own kind of `Route`.
"""

import math
import time
from collections.abc import Awaitable, Callable, Mapping
from functools import partial
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

from ..database.collections.gate import Gate, TokenGate
from ..database.database import Database
from ..database.errors import STATUS, ApiError, as_api_error
from ..database.filters.tree import Filter
from ..database.requests.body import Body
from ..database.runtime.answer_room import SMALL_ANSWER
from ..database.runtime.callers import Room
from ..database.runtime.deadlines import BULK_FACTOR
from ..database.runtime.threads import PARSING
from ..database.runtime.work import Work
from ..database.state.schema import Schema
from .access import Access, Guard, access_of
from .latencies import Latencies
from .limits import strict_mode
from .limits.slow_log import log_slow
from .options import Options
from .tokens import require_voucher

SMALL_BODY = 1 << 17  # always let in, so that bulk writes never keep a query out
LARGEST_BODIES = 4  # how many of the largest size fit in memory at once
MEDIUM_ANSWER = 16 << 20  # up to this size they have a room that huge ones cannot fill

HasLeft = Callable[[], bool]  # asked of the client; any thread may call it
Sent = bytes | list[bytes]  # a small body whole, or a large one in pieces, for a thread to parse
Source = TypeVar("Source")
Answer = TypeVar("Answer", bound="HasStatus")


class HasStatus(Protocol):
    status_code: int  # as HTTP would have it


class Policy(NamedTuple):
    method: str  # with `route`, its name in the metrics
    route: str
    access: Access
    is_probe: bool  # answered however busy the server is
    is_bulk: bool  # expected to take long
    uses_gate: bool  # if not, nothing would hold it to a token's collections
    reads_points: bool

    @classmethod
    def of(cls, handler: Callable[..., object], method: str, route: str) -> "Policy":
        """From the marks on a handler, and its parameters."""
        access, uses_gate = access_of(handler, method), "gate" in handler.__annotations__
        is_probe = access == "public" or hasattr(handler, "probe")
        is_bulk, reads_points = hasattr(handler, "bulk"), vars(handler).get("access") == "read"
        return cls(method, route, access, is_probe, is_bulk, uses_gate, reads_points)


class Target(NamedTuple):
    """All that a request says, but for its body."""

    path: Mapping[str, Any]  # its parameters
    query: bytes
    headers: Mapping[bytes, bytes]  # with their names in lower case


class Admission:
    """One worker's keys and limits, and how much of each limit is in use."""

    def __init__(self, database: Database, options: Options) -> None:
        self.catalog, self.threads = database.catalog, database.runtime.threads
        self.guard, self.options = Guard(options), options
        most, busy = options.max_requests, "the server is already working on {:,} {}s"
        self.places = {kind: Room(most, busy.format(most, kind)) for kind in ("read", "write")}
        no_room = "the server has no room for another large {} yet".format
        self.bodies = Room(LARGEST_BODIES * options.max_body_mib << 20, no_room("body"))
        self._answers = Room(256 << 20, no_room("answer")), Room(512 << 20, no_room("answer"))
        self.latencies, self.rates = Latencies(database.catalog), database.catalog.siblings.rates
        self.slow_seconds = math.inf if options.slow_ms is None else options.slow_ms / 1000

    def answers(self, size: int) -> Room:
        return self._answers[size > MEDIUM_ANSWER]


class Visit(Work):
    """One request, from its headers to its answer. Leaving the block frees all that it holds."""

    status = STATUS["client_left"]
    body: Body | None = None
    query = b""
    voucher: tuple[str, Filter] | None = None
    _collection = ""  # the first that it reached
    _place: Room | None = None
    _body_bytes = _answer_bytes = 0

    def __init__(self, admission: Admission, policy: Policy, client_has_left: HasLeft) -> None:
        self._admission, self._policy, self.client_has_left = admission, policy, client_has_left
        self._started = time.perf_counter()
        if admission.slow_seconds < math.inf:
            self.efforts = []

    def __exit__(self, *exception: object) -> None:
        super().__exit__()
        admission, policy = self._admission, self._policy
        if self._place:
            self._place.exchange(self.caller, 1, 0)
        if self._body_bytes:
            admission.bodies.exchange(self.caller, self._body_bytes, 0)
        if self._answer_bytes:
            self.keep_answer(0)()
        seconds, name, observe = self.seconds, self._collection, admission.latencies.observe
        observe(seconds, policy.method, policy.route, self.status, name, policy.access)
        if seconds > admission.slow_seconds and not policy.is_probe:
            facts = {"ms": round(1000 * seconds, 1), "route": f"{policy.method} {policy.route}"}
            facts |= {"status": self.status, "collection": name or None}
            if held := admission.catalog.held.get(name):
                facts["count"] = held.backend.status.points
            log_slow(self, self.body, facts)
        self.body = self.step = None  # a timer or a pool's thread may keep the request's context

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    def gate(self, headers: Mapping[bytes, bytes]) -> Gate:
        """The sender's way to the collections."""
        admission, policy = self._admission, self._policy
        principal = admission.guard.admit(headers, policy.access)
        self.caller, self.voucher, grants = principal, principal.voucher, principal.grants
        if grants is not None:  # tokens for the same points are one caller, whatever their rights
            self.caller = frozenset((name, grant.filter) for name, grant in grants.items())
        if rate := principal.rate:
            seconds = max(1, 1 / rate.a_second)
            if wait := admission.rates.take(rate.key, 1, rate.a_second * seconds, seconds):
                message = f"the token may make {rate.a_second:g} requests a second"
                raise ApiError("rate_limited", message, retry_after=wait)
        if grants is None:
            return Gate(admission.catalog, principal)
        if not policy.uses_gate:
            principal.require_whole_server()
        return TokenGate(admission.catalog, principal, grants)

    def check_body(self, size: int) -> None:
        if size > (most := self._admission.options.max_body_mib) << 20:
            raise ApiError("body_too_large", f"the body is over the limit of {most} MiB")

    def hold_body(self, size: int) -> None:
        """Counts the bytes of the body that have arrived against the limit."""
        if size > SMALL_BODY:
            self.check_body(size)
            self._admission.bodies.exchange(self.caller, self._body_bytes, size)
            self._body_bytes = size

    def begin(self) -> None:
        """Takes a place among the reads or the writes at work, and starts the deadline.

        It comes after the body, so that a slow upload holds no place.
        """
        admission, (_, _, access, is_probe, is_bulk, _, _) = self._admission, self._policy
        if not is_probe:
            (place := admission.places[access]).exchange(self.caller, 0, 1)
            self._place = place
            if access == "read":
                admission.threads.priority.claim()
            else:
                self.is_short_write = not self._body_bytes
        factor = BULK_FACTOR if is_bulk or access == "write" else 1
        self.allow(admission.options.work_seconds * factor)

    def reach(self, schema: Schema, may_write: bool) -> None:
        if not self._collection:
            self._collection, is_write = schema.collection, self._policy.access == "write"
            # A write that will be forbidden must not use up the rate of those who may write.
            if schema.strict_mode and (may_write if is_write else self._policy.reads_points):
                strict_mode.check(schema, self.body, self.query, is_write, self._admission.rates)

    def hold_answer(self, size: int) -> None:
        held = self._answer_bytes
        if size > SMALL_ANSWER and size > held and not self.cancelled:
            old, new = self._admission.answers(held), self._admission.answers(size)
            new.exchange(self.caller, held if new is old else 0, size)
            if new is not old:
                old.exchange(self.caller, held, 0)
            self._answer_bytes = size

    def keep_answer(self, size: int) -> Callable[[], None]:
        """Holds room for the answer past the block. Call the result once it has been sent."""
        self.hold_answer(size)
        held, self._answer_bytes = self._answer_bytes, 0
        return partial(self._admission.answers(held).exchange, self.caller, held, 0)


class Route(Generic[Source, Answer]):
    """The steps of a visit. A subclass reads from a `Source`, and writes an `Answer`."""

    policy: Policy
    read: Callable[[Visit, Target, Source], Awaitable[Sent]]  # calls `hold_body` as it arrives
    parse: Callable[[Target, Sent, Gate], tuple[Target, Body | None]]
    take_url: Callable[[Target, Gate], Awaitable[None]]  # checks it, and heeds its options
    endpoint: Callable[..., Any]  # takes the path's parameters, and may take `gate` and `body`
    success: Callable[[Any, Visit], Awaitable[Answer]]  # calls `keep_answer` for a large one
    refusal: Callable[[ApiError, Visit], Answer]

    async def answer(
        self, admission: Admission, target: Target, sent: bytes | Source, has_left: HasLeft, /
    ) -> Answer:
        """`sent` is a small body, or else where to read one. A failure is an answer too."""
        with Visit(admission, self.policy, has_left) as visit:
            try:
                gate = visit.gate(target.headers)  # before any of the body is read
                data = sent if isinstance(sent, bytes) else await self.read(visit, target, sent)
                visit.begin()
                if visit.voucher:
                    await require_voucher(admission.catalog, *visit.voucher)
                target, body = (
                    self.parse(target, data, gate)
                    if isinstance(data, bytes)
                    else await gate.threads.on(PARSING, self.parse, target, data, gate)
                )
                visit.body, visit.query = body, target.query
                await self.take_url(target, gate)
                arguments = {**target.path} if body is None else {**target.path, "body": body}
                if self.policy.uses_gate:
                    arguments["gate"] = gate
                answer = await self.success(await self.endpoint(**arguments), visit)
            except Exception as error:
                answer = self.refusal(as_api_error(error), visit)
            visit.status = answer.status_code
        return answer
