"""What every request passes, whichever API it belongs to: keys, limits, its deadline and metrics.

Overload is refused, and not piled up in memory. Reads and writes are counted apart, so a flood of
one leaves room for the other. Bodies are counted by the bytes that they hold. Each limit is
shared among callers, as `Room` says.
"""

import time
from collections.abc import Callable, Hashable, Mapping
from contextvars import Token
from functools import cache
from typing import NamedTuple

from prometheus_client import Histogram

from ..database.collections.gate import Gate, TokenGate
from ..database.collections.principal import Principal
from ..database.database import Database
from ..database.errors import ApiError
from ..database.runtime import answer_room
from ..database.runtime.answer_room import AnswerRooms, Reservation
from ..database.runtime.callers import CALLER, Room
from ..database.runtime.deadlines import BULK_FACTOR, Deadline
from ..database.runtime.threads import IS_SHORT_WRITE
from .access import Access, Guard
from .options import Options

SMALL_BODY = 1 << 17  # always let in, so that bulk writes never keep a query out
LARGEST_BODIES = 4  # how many of the largest size fit in memory at once
DURATIONS = (0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1, 2.5, 10, 60)


class Policy(NamedTuple):
    method: str  # with `route`, its name in the metrics
    route: str
    access: Access
    is_probe: bool  # answered however busy the server is
    is_bulk: bool  # expected to take long
    uses_gate: bool  # if not, nothing would hold it to a token's collections


class Admission:
    """One worker's keys and limits, and how much of each limit is in use."""

    def __init__(self, database: Database, options: Options) -> None:
        self.catalog, self.threads = database.catalog, database.runtime.threads
        self.guard, self.options = Guard(options), options
        most, busy = options.max_requests, "the server is already working on {:,} {}s"
        self.places = {kind: Room(most, busy.format(most, kind)) for kind in ("read", "write")}
        no_room = "the server has no room for another large body yet"
        self.bodies = Room(LARGEST_BODIES * options.max_body_mib << 20, no_room)
        self.answers = AnswerRooms()
        durations = Histogram(
            "orthoplex_request_duration_seconds",
            "From a request's head to its answer.",
            ["method", "route", "status"],
            buckets=DURATIONS,
            registry=database.runtime.metrics.registry,
        )
        self.durations = cache(durations.labels)  # `labels` costs more than what is counted


class Visit:
    """One request, from its headers to its answer. Whoever makes one must `end` it."""

    __slots__ = (
        "_admission",
        "_body_bytes",
        "_caller_token",
        "_has_place",
        "_policy",
        "_started",
        "_token",
        "room",
    )

    def __init__(self, admission: Admission, policy: Policy) -> None:
        self._admission, self._policy, self._started = admission, policy, time.perf_counter()
        self._has_place, self._body_bytes = False, 0
        self._caller_token: Token[Hashable] | None = None
        self.room = Reservation(admission.answers)  # to release once the answer has been sent
        self._token = answer_room.CURRENT.set(self.room)

    def gate(self, headers: Mapping[bytes, bytes]) -> Gate:
        """The sender's way to the collections. Call it before any of the body is read."""
        admission, policy = self._admission, self._policy
        principal = admission.guard.admit(headers, policy.access)
        self.room.caller = caller = _caller(principal)
        self._caller_token = CALLER.set(caller)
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
            self._admission.bodies.exchange(self.room.caller, self._body_bytes, size)
            self._body_bytes = size

    def working(self, client_has_left: Callable[[], bool]) -> Deadline:
        """Takes a place among the reads or the writes at work. A slow upload holds none."""
        admission, (_, _, access, is_probe, is_bulk, _) = self._admission, self._policy
        if not is_probe:
            admission.places[access].exchange(self.room.caller, 0, 1)
            self._has_place = True
            if access == "read":
                admission.threads.priority.claim()
            else:
                IS_SHORT_WRITE.set(not self._body_bytes)
        factor = BULK_FACTOR if is_bulk or access == "write" else 1
        return Deadline(admission.options.work_seconds * factor, client_has_left)

    def end(self, status: int) -> None:
        """The work is over, and the body is no longer held."""
        admission, policy = self._admission, self._policy
        answer_room.CURRENT.reset(self._token)
        if self._caller_token:
            CALLER.reset(self._caller_token)
        if self._has_place:
            admission.places[policy.access].exchange(self.room.caller, 1, 0)
        if self._body_bytes:
            admission.bodies.exchange(self.room.caller, self._body_bytes, 0)
        seconds = time.perf_counter() - self._started
        admission.durations(policy.method, policy.route, status).observe(seconds)


def _caller(principal: Principal) -> Hashable:
    """Tokens for the same points are one caller, however many are made, with whatever rights."""
    if principal.grants is None:
        return principal
    return frozenset((name, grant.filter) for name, grant in principal.grants.items())
