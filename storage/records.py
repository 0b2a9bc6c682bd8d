"""The values and errors that leave this folder."""

import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .properties import DTYPE

# A part is a value of a point that is written apart from the point's row. Any number but these two,
# up to 63 bits, is a named vector, whose bytes are opaque here.
METADATA_PART = 0  # overrides the point's metadata
VECTOR_PART = 1  # overrides its unnamed vector, and is of that one's dtype

RecordMark = tuple[int, int, int, int]  # a collection's key, version, stamp and rebuilds


class StorageError(Exception):
    """The database could not do what was asked. The message is fit for any caller."""

    def __init__(self, message: str = "", in_full: str = "") -> None:
        super().__init__(message)
        self.in_full = in_full or message  # for the operator: it may say where the database is


class DiskFull(StorageError):
    """The disk has no room for what was asked."""


class DatabaseBusy(StorageError):
    """Another writer held the database for longer than this one would wait."""


class NameTaken(Exception):
    """A collection or an alias has that name."""


class NoSuchCollection(Exception):
    """An alias was to point at this name, which no collection has."""


class Dropped(Exception):
    """The collection no longer exists. Another may have its name."""


class Position(NamedTuple):
    """A place in a collection's history."""

    version: int
    stamp: int  # random, which tells two writes of one version apart if a database is put back


class Share(NamedTuple):
    """The points whose `id_hash` lies in part `number` of so many equal parts of its range."""

    number: int
    of: int

    @property
    def hashes(self) -> range:
        """A range, and not a remainder, since an index can be searched for one."""
        return range(*(-((-number << 31) // self.of) for number in (self.number, self.number + 1)))


WHOLE = Share(0, 1)


def id_hash(id: bytes) -> int:
    """CRC-32, cut to fit a signed 32-bit column. It is stored, so it can never change."""
    return zlib.crc32(id) & 0x7FFF_FFFF


@dataclass(frozen=True)
class Definition:
    name: str
    dim: int  # of the unnamed vector; 0 if the collection has none
    metric: str
    settings: Mapping[str, Any]  # of the index, as asked for; opaque here
    properties: Mapping[str, Any]  # for an API that knows more about a collection; opaque here

    @property
    def dtype(self) -> np.dtype[Any]:
        """Of the unnamed vector's numbers in SQL."""
        name: str = self.properties.get(DTYPE, "float32")
        return np.dtype(name).newbyteorder("<")


@dataclass(frozen=True)
class CollectionRecord(Definition):
    """A stored collection: its definition, its identity, and how far its history has come."""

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

    @property
    def mark(self) -> RecordMark:
        """Differs after any change to the record."""
        return self.key, self.version, self.stamp, self.rebuilds


@dataclass(frozen=True)
class Batch:
    """One write. No id appears twice among `ids` and `deleted`.

    Points and deletions apply first, and each removes all the parts of its id. Then the
    `dropped_parts` go, and then `parts` apply, which must be of points that exist by then.
    Vectors are as they are stored: each in its dtype.
    """

    ids: Sequence[str]
    vectors: NDArray[Any]  # a row for each of `ids` that is not `lacking`, in order
    metadata: Sequence[bytes]  # a JSON object for each of `ids`
    deleted: Sequence[str] = ()
    # By part number and then id. None removes a vector.
    parts: Mapping[int, Mapping[str, bytes | None]] = field(default_factory=dict)
    lacking: frozenset[str] = frozenset()  # those of `ids` that have no unnamed vector
    # Followers are not sent the rest. They find the properties in the collection's record, and
    # must learn from those which parts were dropped.
    properties: Mapping[str, Any] | None = None  # if given, these replace the collection's
    dropped_parts: Sequence[int] = ()  # numbers of named vectors to take from every point
    samples: Mapping[int, bytes | None] = field(default_factory=dict)  # see queries/samples.py

    @classmethod
    def deleting(cls, ids: Sequence[str], dim: int) -> "Batch":
        """A batch that only deletes, for a collection whose vectors have `dim` numbers."""
        return cls((), np.empty((0, dim), np.float32), (), ids)

    def properties_after(self, record: Definition) -> Mapping[str, Any]:
        return record.properties if self.properties is None else self.properties

    @property
    def size(self) -> int:
        """How many entries of any kind it has. With 0 there is nothing to write."""
        of_points = len(self.ids) + len(self.deleted) + sum(map(len, self.parts.values()))
        return of_points + len(self.dropped_parts) + (self.properties is not None)


@dataclass(frozen=True)
class Changes:
    """What brings a follower to `record.version`: some batches, each of a few megabytes.

    The points come first, with their newest metadata and unnamed vector, and then the parts that do
    not repeat those. So the parts of complete changes are all named vectors, and none is None.
    """

    record: CollectionRecord
    batches: Iterator[Batch]  # read from the database as they are taken
    complete: bool  # they are the whole collection, and replace what the follower holds


class Listing(NamedTuple):
    """How the collections differ from those that were known."""

    changed: list[CollectionRecord]  # new ones too
    gone: set[int]  # keys
    aliases: dict[str, str]
