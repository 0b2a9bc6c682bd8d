"""Backups: collections as of one moment, in a file that is the same for either database.

A backup holds what users gave, and nothing of the schema or the index. So it needs no migration:
every later release must read every earlier format. Format 2 adds named vectors, points that lack
the unnamed one, and aliases. Format 3 adds vectors of other dtypes than float32.
"""

from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import asdict
from dataclasses import replace as changed
from itertools import pairwise
from pathlib import Path
from typing import BinaryIO

import numpy as np

from . import archive, batches
from .backup_contents import Refused, SavedCollection, contents, well_formed
from .places import place_of
from .places.place import Place
from .records import Batch, NameTaken
from .store import Load, Store

FORMAT = 3

# Called before a collection, and before each of its batches. A ValueError refuses the file.
Watch = Callable[[SavedCollection], None]


def pieces(
    store: Store, names: Sequence[str] = (), saved: list[SavedCollection] | None = None
) -> Generator[bytes, None, None]:
    """A backup of the named collections, or all, with their aliases. It holds up no writer.

    The names are checked before the first piece. Each collection is noted in `saved`.
    """
    saved, written = [] if saved is None else saved, list[bytes | memoryview]()
    file = archive.ArchiveWriter(written.append)

    def piece() -> bytes:
        joined = b"".join(written)
        written.clear()
        return joined

    with store.reading() as read:
        records, aliases = {record.name: record for record in read.collections()}, read.aliases()
        chosen = _chosen([aliases.get(name, name) for name in names], [*records], "the database")
        yield piece()
        for name in chosen:
            record, count, number = records[name], 0, 0
            for batch in read.batches(record):
                _write_batch(file, f"{name}/{number}", batch)
                count, number = count + len(batch.ids), number + 1
                yield piece()
            own = sorted(alias for alias, target in aliases.items() if target == name)
            saved.append(SavedCollection(record.definition, record.version, count, number, own))
    file.facts = {"backup": FORMAT, "collections": [asdict(each) for each in saved]}
    file.finish()
    yield piece()


def back_up(store: Store, where: Place | Path, names: Sequence[str] = ()) -> list[SavedCollection]:
    saved: list[SavedCollection] = []
    with closing(pieces(store, names, saved)) as stream:
        place_of(where).write(stream)
    return saved


def restore(
    store: Store,
    file: BinaryIO | Path,
    names: Sequence[str] = (),
    replace: bool = False,
    new_name: str | None = None,
    watch: Watch = lambda _: None,
) -> list[SavedCollection]:
    """Adds the named collections, or all, with their aliases, in one transaction.

    A name that is taken refuses it all, unless `replace`. Other collections are left alone: even
    with `replace`, none is dropped to make way for an alias. A collection that gets a `new_name`
    comes without its aliases, which stay with the live one.
    """
    if isinstance(file, Path):
        with file.open("rb") as opened:
            return restore(store, opened, names, replace, new_name, watch)
    try:
        reader, saved = contents(file)
        held = {each.definition.name: each for each in saved}
        chosen = {name: held[name] for name in _chosen(names, [*held], "the backup")}
        if new_name is not None:
            chosen = _renamed(chosen, new_name)
        with store.loading() as load:
            for prefix, each in chosen.items():
                _restore_collection(load, reader, prefix, each, replace, watch)
            _restore_aliases(load, [*chosen.values()], replace)
    except archive.Damaged as error:
        raise unrestorable(error) from None
    return [*chosen.values()]


def unrestorable(error: archive.Damaged) -> Refused:
    return Refused("damaged", f"the file cannot be restored: {error}")


def _renamed(chosen: dict[str, SavedCollection], name: str) -> dict[str, SavedCollection]:
    if len(chosen) != 1:
        message = f"only one collection can be restored as {name!r}, and there are {len(chosen):,}"
        raise Refused("unclear", message + "; say which with 'collection'" * bool(chosen))
    [(old, saved)] = chosen.items()
    return {old: changed(saved, definition=changed(saved.definition, name=name), aliases=())}


def _restore_collection(
    load: Load,
    file: archive.ArchiveReader,
    prefix: str,
    saved: SavedCollection,
    replace: bool,
    watch: Watch,
) -> None:
    definition = saved.definition

    def checked(number: int) -> Batch:
        with well_formed():
            watch(saved)
            batch = _read_batch(file, f"{prefix}/{number}")
            if len(batch.metadata) != len(batch.ids):
                raise ValueError("a batch needs metadata for each id")
            batches.check(batch, definition)
        return batch

    with well_formed():
        watch(saved)
    try:
        load.add(definition, saved.version, map(checked, range(saved.batches)), replace)
    except NameTaken:
        raise _name_exists("collection or alias", definition.name) from None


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
        raise Refused(
            "taken",
            f"the backup's alias '{error}' is the name of a collection; nothing was restored. "
            "Drop that collection first",
        ) from None


def _name_exists(kind: str, name: str) -> Refused:
    how = "--replace, or replace=true, overwrites it"
    return Refused("taken", f"the {kind} '{name}' exists; nothing was restored. {how}")


def _chosen(names: Sequence[str], there: list[str], place: str) -> list[str]:
    for name in names:
        if name not in there:
            raise Refused("absent", f"{place} has no collection {name!r:.140}")
    return sorted(set(names or there))


def _write_batch(file: archive.ArchiveWriter, prefix: str, batch: Batch) -> None:
    _write_ids(file, f"{prefix}/ids", batch.ids)
    file.add(f"{prefix}/vectors", batch.vectors)
    file.add_texts(f"{prefix}/metadata", batch.metadata)
    _write_ids(file, f"{prefix}/lacking", sorted(batch.lacking))
    file.add(f"{prefix}/parts", np.array(list(batch.parts), "<i8"))
    for part, by_id in batch.parts.items():
        _write_part(file, f"{prefix}/{part}", by_id)
    if batch.samples:
        _write_part(file, f"{prefix}/samples", {str(n): each for n, each in batch.samples.items()})


def _write_part(
    file: archive.ArchiveWriter, prefix: str, by_id: Mapping[str, bytes | None]
) -> None:
    values = {id: value for id, value in by_id.items() if value is not None}
    _write_ids(file, f"{prefix}/ids", values)
    file.add(f"{prefix}/bounds", np.cumsum([0, *map(len, values.values())], dtype="<i8"))
    file.add(f"{prefix}/values", np.frombuffer(b"".join(values.values()), np.uint8))


def _read_batch(file: archive.ArchiveReader, prefix: str) -> Batch:
    ids, vectors = _read_ids(file, f"{prefix}/ids"), file.array(f"{prefix}/vectors")
    metadata = file.texts(f"{prefix}/metadata")
    if file.facts["backup"] == 1:
        return Batch(ids, vectors, metadata)
    numbers = file.array(f"{prefix}/parts").tolist()
    parts = {part: _read_part(file, f"{prefix}/{part}") for part in numbers}
    lacking = frozenset(_read_ids(file, f"{prefix}/lacking"))
    kept = _read_part(file, f"{prefix}/samples") if f"{prefix}/samples/ids" in file else {}
    samples = {int(part): each for part, each in kept.items()}
    return Batch(ids, vectors, metadata, parts=parts, lacking=lacking, samples=samples)


def _read_part(file: archive.ArchiveReader, prefix: str) -> dict[str, bytes]:
    data, bounds = file.array(f"{prefix}/values").tobytes(), file.array(f"{prefix}/bounds").tolist()
    values = (data[start:end] for start, end in pairwise(bounds))
    return dict(zip(_read_ids(file, f"{prefix}/ids"), values, strict=True))


def _write_ids(file: archive.ArchiveWriter, name: str, ids: Iterable[str]) -> None:
    file.add_texts(name, [id.encode() for id in ids])


def _read_ids(file: archive.ArchiveReader, name: str) -> list[str]:
    return [id.decode() for id in file.texts(name)]
