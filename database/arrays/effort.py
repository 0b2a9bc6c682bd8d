"""Lets a read be tried on the event loop, and leave it before it has held the loop for long.

Code that is about to handle many rows says so with `touch`. Outside a `Patience` that is free.
"""

from contextvars import ContextVar


class TooSlow(Exception):
    """The work should be started again on a thread."""


class Patience:
    """`with Patience(seconds)` ends the block early, and silently, if it would take longer."""

    __slots__ = ("_token", "nanoseconds", "rows")

    def __init__(self, seconds: float) -> None:
        self.nanoseconds = seconds * 1e9  # that are left
        self.rows = 0  # that have been touched

    def __enter__(self) -> "Patience":
        self._token = _current.set(self)
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> bool:
        _current.reset(self._token)
        return kind is TooSlow


_current: ContextVar[Patience | None] = ContextVar("patience", default=None)


def touch(rows: int, nanoseconds_each: float) -> None:
    """Declares work on that many rows. Raises TooSlow if it would exceed the patience left."""
    if patience := _current.get():
        patience.rows += rows
        patience.nanoseconds -= rows * nanoseconds_each
        if patience.nanoseconds < 0:
            raise TooSlow


def before_waiting() -> None:
    """Raises TooSlow inside any `Patience` block, since a wait has no known length."""
    if _current.get():
        raise TooSlow
