"""What every request passes, whichever API it belongs to: keys, limits, its deadline and metrics.

Overload is refused, and not piled up in memory. Reads and writes are counted apart, so a flood of
one leaves room for the other. Bodies and answers are counted by the bytes that they hold. Each
limit is shared among callers, as `Room` says.

Nothing here knows how a request travels. An API takes each through these steps:

    with Visit(admission, policy, client_has_left) as visit:
        gate = visit.gate(headers)      # before any of the body is read
        visit.hold_body(size)           # as it arrives
        await visit.begin()
        visit.body, visit.query = ...   # for strict mode and the slow log
        answer = await handler(gate, name, body)
        visit.status = 200              # or that of its refusal, for the metrics
"""

import math
import time
from collections.abc import Callable, Hashable, Mapping
from functools import partial
from typing import NamedTuple

from ..database.collections.gate import Gate, TokenGate
from ..database.collections.principal import Principal
from ..database.database import Database
from ..database.errors import STATUS, ApiError
from ..database.filters.tree import Filter
from ..database.requests.body import Body
from ..database.runtime.answer_room import SMALL_ANSWER
from ..database.runtime.callers import Room
from ..database.runtime.deadlines import BULK_FACTOR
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
    _collection: str | None = None  # the first that it reached
    _voucher: tuple[str, Filter] | None = None
    _place: Room | None = None
    _body_bytes = _answer_bytes = 0

    def __init__(
        self, admission: Admission, policy: Policy, client_has_left: Callable[[], bool]
    ) -> None:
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
            self.keep_answer()()
        latencies, seconds, name = admission.latencies, self.seconds, self._collection
        latencies.of_route(policy.method, policy.route, self.status).observe(seconds)
        if name:
            latencies.of_collection(name, policy.access).observe(seconds)
        if seconds > admission.slow_seconds and not policy.is_probe:
            facts = {"ms": round(1000 * seconds, 1), "route": f"{policy.method} {policy.route}"}
            facts |= {"status": self.status, "collection": name}
            if held := admission.catalog.held.get(name or ""):
                facts["count"] = held.backend.status.points
            log_slow(self, self.body, facts)
        self.body = self.step = None  # a timer or a pool's thread may keep the request's context

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    def gate(self, headers: Mapping[bytes, bytes]) -> Gate:
        """The sender's way to the collections. The headers' names are in lower case."""
        admission, policy = self._admission, self._policy
        principal = admission.guard.admit(headers, policy.access)
        self.caller, self._voucher = _caller(principal), principal.voucher
        if rate := principal.rate:
            seconds = max(1, 1 / rate.a_second)
            if wait := admission.rates.take(rate.key, 1, rate.a_second * seconds, seconds):
                message = f"the token may make {rate.a_second:g} requests a second"
                raise ApiError("rate_limited", message, retry_after=wait)
        if principal.grants is None:
            return Gate(admission.catalog, principal)
        if not policy.uses_gate:
            principal.require_whole_server()
        return TokenGate(admission.catalog, principal, principal.grants)

    def check_body(self, size: int) -> None:
        if size > (most := self._admission.options.max_body_mib) << 20:
            raise ApiError("body_too_large", f"the body is over the limit of {most} MiB")

    def hold_body(self, size: int) -> None:
        """Counts the bytes of the body that have arrived against the limit."""
        if size > SMALL_BODY:
            self.check_body(size)
            self._admission.bodies.exchange(self.caller, self._body_bytes, size)
            self._body_bytes = size

    async def begin(self) -> None:
        """Takes a place among the reads or the writes at work, and starts the deadline.

        It comes after the body, so that a slow upload holds no place.
        """
        admission, (_, _, access, is_probe, is_bulk, *_) = self._admission, self._policy
        if not is_probe:
            (place := admission.places[access]).exchange(self.caller, 0, 1)
            self._place = place
            if access == "read":
                admission.threads.priority.claim()
            else:
                self.is_short_write = not self._body_bytes
        factor = BULK_FACTOR if is_bulk or access == "write" else 1
        self.allow(admission.options.work_seconds * factor)
        if self._voucher:
            await require_voucher(admission.catalog, *self._voucher)

    def reach(self, schema: Schema) -> None:
        if self._collection is None:
            self._collection, is_write = schema.collection, self._policy.access == "write"
            if schema.strict_mode and (is_write or self._policy.reads_points):
                strict_mode.check(schema, self.body, self.query, is_write, self._admission.rates)

    def hold_answer(self, size: int) -> None:
        held = self._answer_bytes
        if size > SMALL_ANSWER and size > held and not self.cancelled:
            old, new = self._admission.answers(held), self._admission.answers(size)
            new.exchange(self.caller, held if new is old else 0, size)
            if new is not old:
                old.exchange(self.caller, held, 0)
            self._answer_bytes = size

    def keep_answer(self) -> Callable[[], None]:
        """Lets the answer's room outlast the block. Call the result once it has been sent."""
        held, self._answer_bytes = self._answer_bytes, 0
        return partial(self._admission.answers(held).exchange, self.caller, held, 0)


def _caller(principal: Principal) -> Hashable:
    """Tokens for the same points are one caller, however many are made, with whatever rights."""
    if principal.grants is None:
        return principal
    return frozenset((name, grant.filter) for name, grant in principal.grants.items())
