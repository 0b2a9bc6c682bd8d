"""Who a request comes from, as far as that decides what it may do."""

from typing import NamedTuple

from ..errors import ApiError


class Principal(NamedTuple):
    """`http.access` makes one from a request's headers."""

    may_read: bool
    may_write: bool

    def require_read(self) -> None:
        """Raises ApiError unless it may see data."""
        if not self.may_read:
            message = "a key is needed; send it as 'Authorization: Bearer KEY' or 'api-key: KEY'"
            raise ApiError("unauthorized", message)

    def require_write(self) -> None:
        """Raises ApiError unless it may change data."""
        self.require_read()
        if not self.may_write:
            raise ApiError("forbidden", "this is the read key, and the request is a write")


ANONYMOUS, READER, WRITER = Principal(False, False), Principal(True, False), Principal(True, True)
