"""What every request passes, whichever API it belongs to: keys, limits, its deadline and metrics.

Overload is refused, and not piled up in memory. Reads and writes are counted apart, so a flood of
one leaves room for the other. Bodies and answers are counted by the bytes that they hold. Each
limit is shared among callers, as `Room` says.

Nothing here knows how a request travels. An API takes each through these steps:

    with Visit(admission, policy, client_has_left) as visit:
        gate = visit.gate(headers)      # before any of the body is read
        visit.hold_body(size)           # as it arrives
        visit.begin()
        answer = await handler(gate, name, body)
        visit.status = 200              # or that of its refusal, for the metrics
"""

import time
from collections.abc import Callable, Hashable, Mapping
from functools import cache, partial
from typing import NamedTuple

from prometheus_client import Histogram

from ..database.collections.gate import Gate, TokenGate
from ..database.collections.principal import Principal
from ..database.database import Database
from ..database.errors import STATUS, ApiError
from ..database.runtime.answer_room import SMALL_ANSWER
from ..database.runtime.callers import Room
from ..database.runtime.deadlines import BULK_FACTOR
from ..database.runtime.work import Work
from .access import Access, Guard, access_of
from .options import Options

SMALL_BODY = 1 << 17  # always let in, so that bulk writes never keep a query out
LARGEST_BODIES = 4  # how many of the largest size fit in memory at once
MEDIUM_ANSWER = 16 << 20  # up to this size they have a room that huge ones cannot fill
DURATIONS = (0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1, 2.5, 10, 60)


class Policy(NamedTuple):
    method: str  # with `route`, its name in the metrics
    route: str
    access: Access
    is_probe: bool  # answered however busy the server is
    is_bulk: bool  # expected to take long
    uses_gate: bool  # if not, nothing would hold it to a token's collections

    @classmethod
    def of(cls, handler: Callable[..., object], method: str, route: str) -> "Policy":
        """From the marks on a handler, and its parameters."""
        access, uses_gate = access_of(handler, method), "gate" in handler.__annotations__
        is_probe = access == "public" or hasattr(handler, "probe")
        return cls(method, route, access, is_probe, hasattr(handler, "bulk"), uses_gate)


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
        durations = Histogram(
            "orthoplex_request_duration_seconds",
            "From a request's head to its answer.",
            ["method", "route", "status"],
            buckets=DURATIONS,
            registry=database.runtime.metrics.registry,
        )
        self.durations = cache(durations.labels)  # `labels` costs more than what is counted

    def answers(self, size: int) -> Room:
        return self._answers[size > MEDIUM_ANSWER]


class Visit(Work):
    """One request, from its headers to its answer. Leaving the block frees all that it holds."""

    status = STATUS["client_left"]
    _place: Room | None = None
    _body_bytes = _answer_bytes = 0

    def __init__(
        self, admission: Admission, policy: Policy, client_has_left: Callable[[], bool]
    ) -> None:
        self._admission, self._policy, self.client_has_left = admission, policy, client_has_left
        self._started = time.perf_counter()

    def __exit__(self, *exception: object) -> None:
        super().__exit__()
        admission, policy = self._admission, self._policy
        if self._place:
            self._place.exchange(self.caller, 1, 0)
        if self._body_bytes:
            admission.bodies.exchange(self.caller, self._body_bytes, 0)
        if self._answer_bytes:
            self.keep_answer()()
        admission.durations(policy.method, policy.route, self.status).observe(self.seconds)

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    def gate(self, headers: Mapping[bytes, bytes]) -> Gate:
        """The sender's way to the collections. The headers' names are in lower case."""
        admission, policy = self._admission, self._policy
        principal = admission.guard.admit(headers, policy.access)
        self.caller = _caller(principal)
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

    def begin(self) -> None:
        """Takes a place among the reads or the writes at work, and starts the deadline.

        It comes after the body, so that a slow upload holds no place.
        """
        admission, (_, _, access, is_probe, is_bulk, _) = self._admission, self._policy
        if not is_probe:
            (place := admission.places[access]).exchange(self.caller, 0, 1)
            self._place = place
            if access == "read":
                admission.threads.priority.claim()
            else:
                self.is_short_write = not self._body_bytes
        factor = BULK_FACTOR if is_bulk or access == "write" else 1
        self.allow(admission.options.work_seconds * factor)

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
