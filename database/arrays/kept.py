"""Chooses which indexes to keep, when they are made for whatever field a request names.

An index takes room by the share of the rows that it holds. It is worth those rows, divided by how
many indexes have been made since it was last used. So the many small fields of one tenant take
little room, and are the first to give it up. Indexes that are used together are worth as much as
the largest of them, since even an empty one takes a reading of all metadata to make again.
"""

import threading
from collections.abc import Callable, Collection, Hashable
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

LEAST_ROOM = 1 / 8  # that an index takes, however few rows it holds: each is kept up to date


class Index(Protocol):
    @property
    def covered(self) -> int: ...

    @property
    def held(self) -> int:
        """About how many of those have the field."""


Key = TypeVar("Key", bound=Hashable)
Value = TypeVar("Value", bound=Index)


@dataclass(slots=True)
class _Use(Generic[Value]):
    index: Value
    at: int


class Kept(Generic[Key, Value]):
    """There is `room` for so many indexes of all the rows. Safe to share among threads."""

    def __init__(self, room: int, group_of: Callable[[Key], Hashable] = lambda key: key) -> None:
        self._room, self._group_of = room, group_of
        self._uses: dict[Key, _Use[Value]] = {}
        self._now = 0  # how often it has been trimmed
        self._lock = threading.Lock()  # held to change which are kept

    def use(self, key: Key) -> Value | None:
        if use := self._uses.get(key):
            use.at = self._now
            return use.index
        return None

    def peek(self, key: Key) -> Value | None:
        return use.index if (use := self._uses.get(key)) else None

    def add(self, key: Key, index: Value, idle: int = 0) -> Value:
        """Returns the index already kept for the key, or else this one. Fill it, then `trim`."""
        with self._lock:
            return self._uses.setdefault(key, _Use(index, self._now - idle)).index

    def items(self) -> list[tuple[Key, Value, int]]:
        """Each with how long it has been idle."""
        with self._lock:
            return [(key, use.index, self._now - use.at) for key, use in self._uses.items()]

    def drop(self, keys: Collection[Key]) -> None:
        with self._lock:
            for key in keys:
                self._uses.pop(key, None)

    def trim(self, spared: Collection[Key]) -> None:
        """Drops those of least worth, until the rest fit."""
        with self._lock:
            uses, self._now = self._uses, self._now + 1
            rows = max([use.index.covered for use in uses.values()], default=0) or 1
            held = {key: min(use.index.held, rows) for key, use in uses.items()}
            rooms = {key: max(LEAST_ROOM, count / rows) for key, count in held.items()}
            if (excess := sum(rooms.values()) - self._room) <= 0:
                return
            groups = {key: self._group_of(key) for key in uses}
            largest = {groups[key]: held[key] for key in sorted(uses, key=held.__getitem__)}
            worth = {key: largest[groups[key]] / (1 + self._now - uses[key].at) for key in uses}
            for key in sorted(uses, key=worth.__getitem__):
                if excess > 0 and key not in spared:
                    excess -= rooms[key]
                    del uses[key]
