"""What a backup file says that it holds. A client reads this too, so it needs no database."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import BinaryIO, Literal

import msgspec

from . import archive
from .records import Definition, StorageError

READABLE_FORMATS = (1, 2, 3)
LARGEST_ARRAY = 1 << 26  # eight times a batch
FOREIGN = (
    "it is not a backup of Orthoplex. If it is a snapshot that Qdrant made, restore it in Qdrant, "
    "and copy the collection from there with QdrantClient.migrate"
)


class Refused(StorageError):
    """What was asked cannot be done with this backup. Nothing has changed."""

    def __init__(self, why: Literal["damaged", "absent", "taken", "unclear"], message: str) -> None:
        super().__init__(message)
        self.why = why


@dataclass(frozen=True)
class SavedCollection:
    definition: Definition
    version: int
    count: int
    batches: int
    aliases: Sequence[str] = ()


def contents(file: BinaryIO) -> tuple[archive.ArchiveReader, list[SavedCollection]]:
    """Raises Damaged."""
    file.seek(0)
    if (start := file.read(len(archive.MAGIC))) != archive.MAGIC:
        cut = "it is cut short" if start else "it is empty"
        raise archive.Damaged(cut if archive.MAGIC.startswith(start) else FOREIGN)
    with well_formed():
        reader = archive.ArchiveReader(file)
        facts = reader.facts
        if facts.get("backup") not in READABLE_FORMATS:
            raise archive.Damaged("it is from a newer release" if "backup" in facts else FOREIGN)
        if any(reader.entry(name).size > LARGEST_ARRAY for name in reader.names):
            raise archive.Damaged("it has a larger batch than any backup")
        return reader, msgspec.convert(facts["collections"], list[SavedCollection])


def checked_contents(file: BinaryIO) -> list[SavedCollection]:
    """As `contents`, once every checksum has been compared."""
    reader, saved = contents(file)
    for name in reader.names:
        reader.array(name)
    return saved


@contextmanager
def well_formed() -> Iterator[None]:
    """For reading a file whose checksums are right, but which another program may have made."""
    try:
        yield
    except archive.Damaged:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, msgspec.ValidationError) as error:
        raise archive.Damaged(f"it is not laid out as a backup is ({error!s:.200})") from None


def counts(saved: Sequence[SavedCollection]) -> dict[str, int]:
    return {each.definition.name: each.count for each in saved}


def summary(points: Mapping[str, int]) -> str:
    """Such as "1,200 points in 2 collections"."""
    count, collections = sum(points.values()), len(points)
    of_points = f"{count:,} point{'s' * (count != 1)}"
    return f"{of_points} in {collections:,} collection{'s' * (collections != 1)}"
