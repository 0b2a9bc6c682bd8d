"""A state as the arrays of an archive, and back."""

import errno
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...index import memory
from ...index.lsh.settings import Settings
from ...index.results import Selection
from ...storage import archive
from ...storage.records import CollectionRecord, Position
from ...storage.store import Store
from ..data.id_table import IdTable
from ..data.rows import RowLog, Rows
from ..data.schema import Schema
from ..data.state import Host, State
from ..data.vectors.kinds import restored_index
from ..data.vectors.slots import Slots
from ..runtime.threads import SPARE_CORES
from .mapped_arrays import MappedArrays

FORMAT = 3
LARGE_SHARE = 0.1  # of the points; replaying fewer at a restart costs little
SPARE_BYTES = 256 << 20  # a snapshot is never what fills the disk that SQLite is on
BLOCK_ROWS, BLOCK_BYTES = 2048, 1 << 20  # joined in one call, which holds the interpreter lock


class Mark(NamedTuple):
    """What tells one state of a collection from another."""

    version: int
    stamp: int
    rebuilds: int
    built_slots: int  # how many its indexes had when they were last built
    text_fields: int  # how many have a keyword index
    rows: int
    live: int
    linked_slots: int = 0

    @classmethod
    def of(cls, state: State) -> "Mark":
        """That state's."""
        built = sum(index.built_size for index in state.indexes.values())
        rows, fields = state.rows, len(state.rows.log.texts.fields)
        linked = sum(
            view.tables.sealed - view.unlinked for view in state.views.values() if view.links
        )
        sizes = built, fields, rows.size, rows.count, linked
        return cls(*state.record.position, state.rebuilds, *sizes)

    def is_far_from(self, old: "Mark | None") -> bool:
        """Whether a restart from the old one would have much to do."""
        if old is None or (old.rebuilds, old.built_slots) != (self.rebuilds, self.built_slots):
            return True
        if self.text_fields > old.text_fields:
            return True
        if self.linked_slots - old.linked_slots > LARGE_SHARE * self.live:
            return True
        added = self.rows - old.rows
        removed = added - (self.live - old.live)
        compacted = min(added, removed) < 0 or (self.version > old.version and not removed + added)
        return compacted or added + removed >= LARGE_SHARE * self.live


def write_state(file: archive.ArchiveWriter, state: State, free_bytes: int) -> None:
    """Raises OSError if it would leave too little of `free_bytes`."""
    rows, log = state.rows, state.rows.log
    arrays: dict[str, NDArray[Any]] = {}
    for name, index in state.indexes.items():
        own = {**index.to_arrays(), "row_of_slot": state.slots[name].row_of_slot}
        arrays |= {f"{index.space.part}/{key}": array for key, array in own.items()}
    text_arrays, text_facts = log.texts.dump(rows.size)
    arrays |= {f"text/{key}": array for key, array in text_arrays.items()}
    table = IdTable.of(log.ids, rows.live)
    others: dict[str, NDArray[Any]] = {"id_hashes": table.hashes, "id_rows": table.rows}
    blocks = list(_blocks(log.metadata, rows.size))
    size = sum(array.nbytes for array in (arrays | others).values())
    if size + sum(size for _, size in blocks) + SPARE_BYTES > free_bytes:
        raise OSError(errno.ENOSPC, "it would leave too little room on the disk")
    # The vectors go first, so that in the file they are aligned, and can be mapped.
    for name in sorted(arrays, key=lambda name: not name.endswith("/vectors")):
        file.add(name, arrays[name])
    for name, array in others.items():
        file.add(name, array)
    for number, (block, _) in enumerate(blocks):
        file.add_texts(f"ids/{number}", [id.encode() for id in log.ids[block]])
        file.add_texts(f"metadata/{number}", log.metadata[block])
    file.facts = {
        "format": FORMAT,
        "key": state.record.key,
        "mark": Mark.of(state),
        "arrays": list(arrays),
        "blocks": len(blocks),
        "settings": state.settings.as_dict(),
        "fallback": state.fallback,
        "properties": state.record.properties,
        "text": text_facts,
    }


def read_state(
    file: archive.ArchiveReader, record: CollectionRecord, store: Store, mapped: MappedArrays
) -> State:
    """Raises ValueError unless it is an earlier state of that collection."""
    facts = file.facts
    mark = _checked_mark(facts, record, store)

    def read(name: str) -> NDArray[Any]:
        in_place = mapped.map(file, name)
        return file.array(name, _allocate) if in_place is None else in_place

    log = RowLog()
    with ThreadPoolExecutor(SPARE_CORES, "load") as threads:  # these need no interpreter lock
        reading = threads.map(read, facts["arrays"])
        for number in range(facts["blocks"]):
            log.ids += map(bytes.decode, file.texts(f"ids/{number}"))
            log.metadata += file.texts(f"metadata/{number}")
        arrays = dict(zip(facts["arrays"], reading, strict=True))
    rows = _restored_rows(file, log, mark)

    def under(folder: object) -> dict[str, NDArray[Any]]:
        prefix = f"{folder}/"
        return {key.removeprefix(prefix): a for key, a in arrays.items() if key.startswith(prefix)}

    with suppress(ValueError):  # they were analysed by other rules, and are built when searched
        log.texts.restore(under("text"), facts["text"])
    then = replace(record, version=mark.version, stamp=mark.stamp, properties=facts["properties"])
    schema, slots, indexes, live_rows = Schema.of(then), {}, {}, rows.live
    for name, space in schema.spaces.items():
        own = under(space.part)
        indexes[name] = mapped.with_room(restored_index(space, own, mapped.names(space.part)))
        row_of_slot, live = own["row_of_slot"], indexes[name].live
        if not live_rows[row_of_slot[live]].all():
            raise ValueError("its ids are not those of its index")
        slots[name] = Slots.of(row_of_slot, live, rows.size)
    settings, fallback = Settings.of(**facts["settings"]), facts["fallback"]
    return State(then, schema, Host(), rows, slots, indexes, settings, mark.rebuilds, fallback)


def _checked_mark(facts: dict[str, Any], record: CollectionRecord, store: Store) -> Mark:
    if facts.get("format") != FORMAT:
        raise ValueError("it is from another release")
    mark = Mark(*facts["mark"])
    if facts["key"] != record.key:
        raise ValueError("it is another collection's")
    if not store.has_passed(record.key, Position(mark.version, mark.stamp)):
        raise ValueError("it is too old, or the database has been put back")
    if mark.rebuilds != record.rebuilds:
        raise ValueError("a rebuild was asked for since")
    return mark


def _restored_rows(file: archive.ArchiveReader, log: RowLog, mark: Mark) -> Rows:
    table = IdTable(log.ids, file.array("id_hashes"), file.array("id_rows"))
    live = np.zeros(mark.rows, np.bool_)
    live[table.rows] = True
    alive = Selection.of(live)
    same_rows = mark.rows == len(log.ids) == len(log.metadata)
    if not (same_rows and mark.live == alive.count == len(table.hashes) == len(table.rows)):
        raise ValueError("its table of ids is not that of its rows")
    log.restore(table)
    return Rows(log, mark.rows, alive)


def _blocks(metadata: Sequence[bytes], rows: int) -> Iterator[tuple[slice, int]]:
    """Runs of rows, each with the size of its metadata."""
    start = 0
    while start < rows:
        stop = min(start + BLOCK_ROWS, rows)
        while (size := sum(map(len, metadata[start:stop]))) > BLOCK_BYTES and stop > start + 1:
            stop = (start + stop) // 2
        yield slice(start, stop), size
        start = stop


def _allocate(shape: tuple[int, ...], dtype: np.dtype[Any]) -> np.ndarray[Any, Any]:
    return memory.zeros(shape, dtype.type)
