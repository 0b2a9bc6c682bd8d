"""Who a request comes from, as far as that decides what it may do."""

from collections.abc import Mapping
from enum import IntEnum
from typing import NamedTuple

from ..errors import ApiError, quoted
from ..filters.tree import Filter


class Right(IntEnum):
    """What may be done to a collection. Each includes those before it."""

    READ = 0
    POINTS = 1  # write its points
    FIELDS = 2  # set its payload indexes and text settings
    MANAGE = 3  # change its vector names and settings, rebuild it, drop it


DEEDS = {
    Right.POINTS: "write to",
    Right.FIELDS: "change the payload indexes or text settings of",
    Right.MANAGE: "change, rebuild or drop",
}


class Grant(NamedTuple):
    """What a principal may do to one collection, and to which of its points."""

    right: Right
    filter: Filter | None = None
    quota: int | None = None  # the most points that it may have there

    def require(self, right: Right, name: str) -> None:
        """Raises ApiError unless it includes that right."""
        if self.right < right:
            raise ApiError("forbidden", f"this key or token may not {DEEDS[right]} {quoted(name)}")


class Rate(NamedTuple):
    key: bytes  # the same for the tokens that share an allowance
    a_second: float


class Principal(NamedTuple):
    """`http.access` makes one from a request's headers."""

    may_read: bool
    may_write: bool  # to any collection at all
    # Of a token that lists its collections, each by its name or an alias. None stands for all.
    grants: Mapping[str, Grant] | None = None
    quota: int | None = None  # as in each of its grants
    rate: Rate | None = None
    voucher: tuple[str, Filter] | None = None  # it holds while that collection has such a point

    def require_read(self) -> None:
        if not self.may_read:
            message = "a key is needed; send it as 'Authorization: Bearer KEY' or 'api-key: KEY'"
            raise ApiError("unauthorized", message)

    def require_write(self) -> None:
        self.require_read()
        if not self.may_write:
            message = "this is the read key or a token that only reads, and the request is a write"
            raise ApiError("forbidden", message)

    def require_whole_server(self) -> None:
        """Raises ApiError if it is held to some collections."""
        if self.grants is not None:
            message = "the token is for some collections, and this request is about the server"
            raise ApiError("forbidden", message)


ANONYMOUS, READER, WRITER = Principal(False, False), Principal(True, False), Principal(True, True)
