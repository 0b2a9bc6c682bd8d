"""Backups: collections as of one moment, in a file that is the same for either database.

A backup holds what users gave, and nothing of the schema or the index. So it needs no migration:
every later release must read FORMAT 1.
"""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from . import archive
from .records import Batch, Definition, NameTaken, StorageError
from .store import Store

FORMAT = 1


@dataclass(frozen=True)
class Saved:
    """One collection of a backup."""

    definition: Definition
    version: int
    count: int
    batches: int


def back_up(store: Store, path: Path, names: Sequence[str] = ()) -> list[Saved]:
    """Writes the named collections, or all. Writers are not held up meanwhile."""
    saved = []
    with archive.writing(path) as file, store.reading() as read:
        records = {record.name: record for record in read.collections()}
        for name in _chosen(names, list(records), "the database"):
            record, count, batches = records[name], 0, 0
            for batch in read.batches(record):
                file.add_texts(f"{name}/{batches}/ids", [id.encode() for id in batch.ids])
                file.add(f"{name}/{batches}/vectors", batch.vectors)
                file.add_texts(f"{name}/{batches}/metadata", batch.metadata)
                count, batches = count + len(batch.ids), batches + 1
            saved.append(Saved(record.definition, record.version, count, batches))
        file.facts = {"backup": FORMAT, "collections": [asdict(each) for each in saved]}
    return saved


def restore(
    store: Store, path: Path, names: Sequence[str] = (), replace: bool = False
) -> list[Saved]:
    """Adds the named collections, or all, in one transaction. Other collections are left alone."""
    try:
        with archive.reading(path) as file:
            held = {each.definition.name: each for each in _contents(file.facts)}
            chosen = [held[name] for name in _chosen(names, list(held), "the backup")]
            with store.loading() as load:
                for each in chosen:
                    load.add(each.definition, each.version, _batches(file, each), replace)
    except archive.Damaged as error:
        raise StorageError(f"{path} cannot be restored: {error}") from None
    except NameTaken as error:
        message = f"the collection '{error}' exists; nothing was restored. --replace overwrites it"
        raise StorageError(message) from None
    return chosen


def summary(saved: Sequence[Saved]) -> str:
    count = sum(each.count for each in saved)
    points = "1 point" if count == 1 else f"{count:,} points"
    return f"{points} in {len(saved):,} collection{'s' * (len(saved) != 1)}"


def _chosen(names: Sequence[str], there: list[str], place: str) -> list[str]:
    for name in names:
        if name not in there:
            raise StorageError(f"{place} has no collection {name!r}")
    return sorted(set(names or there))


def _contents(facts: dict[str, Any]) -> Iterator[Saved]:
    if facts.get("backup") != FORMAT:
        raise archive.Damaged("it is from a newer release" if "backup" in facts else "no backup")
    for fields in facts["collections"]:
        yield Saved(**fields | {"definition": Definition(**fields["definition"])})


def _batches(file: archive.Reader, saved: Saved) -> Iterator[Batch]:
    for number in range(saved.batches):
        part = f"{saved.definition.name}/{number}"
        ids = [id.decode() for id in file.texts(f"{part}/ids")]
        yield Batch(ids, file.array(f"{part}/vectors"), file.texts(f"{part}/metadata"))
