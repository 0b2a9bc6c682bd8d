"""Backups: collections as of one moment, in a file that is the same for either database.

A backup holds what users gave, and nothing of the schema or the index. So it needs no migration:
every later release must read every earlier format. Format 2 adds named vectors, points that lack
the unnamed one, and aliases. Format 3 adds vectors of other dtypes than float32.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from . import archive
from .records import Batch, Definition, NameTaken, StorageError
from .store import Load, Store

FORMAT = 3
READABLE_FORMATS = (1, 2, 3)


@dataclass(frozen=True)
class SavedCollection:
    definition: Definition
    version: int
    count: int
    batches: int
    aliases: Sequence[str] = ()


def back_up(store: Store, path: Path, names: Sequence[str] = ()) -> list[SavedCollection]:
    """Writes the named collections, or all, with their aliases. No writer is held up meanwhile."""
    saved = []
    with archive.writing(path) as file, store.reading() as read:
        records, aliases = {record.name: record for record in read.collections()}, read.aliases()
        for name in _chosen(names, list(records), "the database"):
            record, count, batches = records[name], 0, 0
            for batch in read.batches(record):
                _write_batch(file, f"{name}/{batches}", batch)
                count, batches = count + len(batch.ids), batches + 1
            own = sorted(alias for alias, target in aliases.items() if target == name)
            saved.append(SavedCollection(record.definition, record.version, count, batches, own))
        file.facts = {"backup": FORMAT, "collections": [asdict(each) for each in saved]}
    return saved


def restore(
    store: Store, path: Path, names: Sequence[str] = (), replace: bool = False
) -> list[SavedCollection]:
    """Adds the named collections, or all, with their aliases, in one transaction.

    A name that is taken refuses it all, unless `replace`. Other collections are left alone: even
    with `replace`, none is dropped to make way for an alias.
    """
    try:
        with archive.reading(path) as file:
            held = {each.definition.name: each for each in _contents(file.facts)}
            chosen = [held[name] for name in _chosen(names, list(held), "the backup")]
            with store.loading() as load:
                for each in chosen:
                    _restore_collection(load, file, each, replace)
                _restore_aliases(load, chosen, replace)
    except archive.Damaged as error:
        raise StorageError(f"{path} cannot be restored: {error}") from None
    return chosen


def summary(saved: Sequence[SavedCollection]) -> str:
    """Such as "1,200 points in 2 collections"."""
    count = sum(each.count for each in saved)
    points = "1 point" if count == 1 else f"{count:,} points"
    return f"{points} in {len(saved):,} collection{'s' * (len(saved) != 1)}"


def _restore_collection(
    load: Load, file: archive.ArchiveReader, saved: SavedCollection, replace: bool
) -> None:
    name = saved.definition.name
    batches = (_read_batch(file, f"{name}/{number}") for number in range(saved.batches))
    try:
        load.add(saved.definition, saved.version, batches, replace)
    except NameTaken:
        raise _name_exists("collection or alias", name) from None


def _restore_aliases(load: Load, saved: Sequence[SavedCollection], replace: bool) -> None:
    restored = {alias: each.definition.name for each in saved for alias in each.aliases}

    def with_restored(current: dict[str, str]) -> dict[str, str]:
        if not replace and (taken := restored.keys() & current.keys()):
            raise _name_exists("alias", min(taken))
        return current | restored

    try:
        if restored:
            load.change_aliases(with_restored)
    except NameTaken as error:
        raise StorageError(
            f"the backup's alias '{error}' is the name of a collection; nothing was restored. "
            "Drop that collection first"
        ) from None


def _name_exists(kind: str, name: str) -> StorageError:
    return StorageError(
        f"the {kind} '{name}' exists; nothing was restored. --replace overwrites it"
    )


def _chosen(names: Sequence[str], there: list[str], place: str) -> list[str]:
    for name in names:
        if name not in there:
            raise StorageError(f"{place} has no collection {name!r}")
    return sorted(set(names or there))


def _contents(facts: dict[str, Any]) -> Iterator[SavedCollection]:
    if facts.get("backup") not in READABLE_FORMATS:
        raise archive.Damaged("it is from a newer release" if "backup" in facts else "no backup")
    for fields in facts["collections"]:
        yield SavedCollection(**fields | {"definition": Definition(**fields["definition"])})


def _write_batch(file: archive.ArchiveWriter, prefix: str, batch: Batch) -> None:
    _write_ids(file, f"{prefix}/ids", batch.ids)
    file.add(f"{prefix}/vectors", batch.vectors)
    file.add_texts(f"{prefix}/metadata", batch.metadata)
    _write_ids(file, f"{prefix}/lacking", sorted(batch.lacking))
    file.add(f"{prefix}/parts", np.array(list(batch.parts), "<i8"))
    for part, by_id in batch.parts.items():
        values = {id: value for id, value in by_id.items() if value is not None}
        _write_ids(file, f"{prefix}/{part}/ids", values)
        file.add(f"{prefix}/{part}/bounds", np.cumsum([0, *map(len, values.values())], dtype="<i8"))
        file.add(f"{prefix}/{part}/values", np.frombuffer(b"".join(values.values()), np.uint8))


def _read_batch(file: archive.ArchiveReader, prefix: str) -> Batch:
    ids, vectors = _read_ids(file, f"{prefix}/ids"), file.array(f"{prefix}/vectors")
    metadata = file.texts(f"{prefix}/metadata")
    if file.facts["backup"] == 1:
        return Batch(ids, vectors, metadata)
    numbers = file.array(f"{prefix}/parts").tolist()
    parts = {part: _read_part(file, f"{prefix}/{part}") for part in numbers}
    lacking = frozenset(_read_ids(file, f"{prefix}/lacking"))
    return Batch(ids, vectors, metadata, parts=parts, lacking=lacking)


def _read_part(file: archive.ArchiveReader, prefix: str) -> dict[str, bytes]:
    data, bounds = file.array(f"{prefix}/values").tobytes(), file.array(f"{prefix}/bounds").tolist()
    values = (data[start:end] for start, end in pairwise(bounds))
    return dict(zip(_read_ids(file, f"{prefix}/ids"), values, strict=True))


def _write_ids(file: archive.ArchiveWriter, name: str, ids: Iterable[str]) -> None:
    file.add_texts(name, [id.encode() for id in ids])


def _read_ids(file: archive.ArchiveReader, name: str) -> list[str]:
    return [id.decode() for id in file.texts(name)]
