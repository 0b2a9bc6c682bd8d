"""The values and errors that leave this folder."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class StorageError(Exception):
    """The database could not do what was asked. The message is fit for a user."""


class DiskFull(StorageError):
    """The disk has no room for what was asked."""


class DatabaseBusy(StorageError):
    """Another writer held the database for longer than this one would wait."""


class NameTaken(Exception):
    """A collection of that name exists."""


class Dropped(Exception):
    """The collection no longer exists. Another may have its name."""


class Position(NamedTuple):
    """A point in a collection's history."""

    version: int
    stamp: int  # random, which tells two writes of one version apart if a database is put back


class Share(NamedTuple):
    """The points whose `id_hash` leaves `number` when divided by `of`."""

    number: int
    of: int


WHOLE = Share(0, 1)


def id_hash(id: bytes) -> int:
    """CRC-32, cut to fit a signed 32-bit column. It is stored, so it can never change."""
    return zlib.crc32(id) & 0x7FFF_FFFF


@dataclass(frozen=True)
class Definition:
    """What the user chose for a collection."""

    name: str
    dim: int
    metric: str
    settings: Mapping[str, Any]  # of the index, as asked for; opaque here
    properties: Mapping[str, Any]  # for an API that knows more about a collection; opaque here


@dataclass(frozen=True)
class CollectionRecord(Definition):
    key: int  # random, so it is never reused by a later collection or another database
    rebuilds: int  # how many have been asked for
    version: int
    stamp: int

    @property
    def definition(self) -> Definition:
        return Definition(self.name, self.dim, self.metric, self.settings, self.properties)

    @property
    def position(self) -> Position:
        return Position(self.version, self.stamp)


@dataclass(frozen=True)
class Batch:
    """Points to write and ids to delete. No id appears twice."""

    ids: Sequence[str]
    vectors: NDArray[np.float32]
    metadata: Sequence[bytes]  # JSON objects
    deleted: Sequence[str] = ()

    @classmethod
    def deleting(cls, ids: Sequence[str], dim: int) -> "Batch":
        return cls((), np.empty((0, dim), np.float32), (), ids)


@dataclass(frozen=True)
class Changes:
    """What brings a follower to `record.version`."""

    record: CollectionRecord
    batch: Batch
    complete: bool  # the batch is the whole collection, and replaces what the follower holds
