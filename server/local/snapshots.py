"""Indexes on disk, so that a restart reads from SQL only what was written since.

A snapshot is a cache. It is used only if its checksums hold, its collection has the same key and
settings, and SQL's history passes through its position. Any other is deleted, and the collection
is read from SQL. Processes that share the folder take turns to write, by a lock on the folder.
"""

import errno
import fcntl
import logging
import os
import shutil
import time
from collections.abc import Iterator, Sequence, Set
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...index import memory
from ...index.snapshot import from_arrays, to_arrays
from ...storage import archive
from ...storage.records import CollectionRecord, Position, StorageError
from ...storage.store import Store
from ..data.id_table import IdTable
from ..data.rows import Ledger
from ..data.state import State
from ..runtime.threads import SPARE_CORES
from .mapped_arrays import Loan

SUFFIX = ".snapshot"
QUIET_SECONDS = 3  # without a write, before a large change is saved
LARGE_SHARE = 0.1  # of the points; replaying fewer at a restart costs little
SPARE_BYTES = 256 << 20  # a snapshot is never what fills the disk that SQLite is on
BLOCK_ROWS, BLOCK_BYTES = 2048, 1 << 20  # joined in one call, which holds the interpreter lock

log = logging.getLogger(__name__)


class Mark(NamedTuple):
    """What tells one state of a collection's index from another."""

    version: int
    stamp: int
    rebuilds: int
    built_rows: int
    rows: int
    live: int

    @classmethod
    def of(cls, state: State) -> "Mark":
        view = state.view
        return cls(*state.record.position, state.rebuilds, view.built_rows, view.rows, view.count)

    def is_far_from(self, old: "Mark | None") -> bool:
        if old is None or (old.rebuilds, old.built_rows) != (self.rebuilds, self.built_rows):
            return True
        added = self.rows - old.rows
        removed = added - (self.live - old.live)
        return added + removed >= LARGE_SHARE * self.live


class Snapshots:
    """The folder. With `seconds` 0 it is neither read nor written."""

    def __init__(self, folder: Path, seconds: float, store: Store) -> None:
        self.folder = folder
        self.seconds = seconds
        self.store = store

    def sweep(self, keys: Set[int]) -> None:
        """Deletes what a crash left half written, and the snapshots of all other collections."""
        kept = {self.path(key) for key in keys}
        if self.seconds and self.folder.exists():
            with suppress(OSError), self.turn(wait=False):
                for path in set(self.folder.glob(f"*{SUFFIX}*")) - kept:
                    path.unlink()

    def path(self, key: int) -> Path:
        return self.folder / f"{key:016x}{SUFFIX}"

    @contextmanager
    def turn(self, wait: bool) -> Iterator[None]:
        """Without `wait`, raises BlockingIOError while another writes."""
        self.folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(self.folder, os.O_RDONLY)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            yield
        finally:
            os.close(descriptor)


class Snapshot:
    """One collection's."""

    def __init__(self, snapshots: Snapshots, key: int) -> None:
        self._snapshots = snapshots
        self._path = snapshots.path(key)
        self._saved: Mark | None = None
        self._saved_at = time.monotonic()
        self._loan: Loan | None = None
        self._dropped = False
        self.least_rebuilds = 0  # a state from before so many may hold points that must be gone

    def load(self, record: CollectionRecord) -> State | None:
        """The state may answer reads. Nothing is to be stored from it until it is `settled`."""
        if not (self._snapshots.seconds and self._path.exists()):
            return None
        loan = Loan()
        try:
            with archive.reading(self._path) as file:
                state = _read(file, record, self._snapshots.store, loan)
        except StorageError:
            raise  # no fault of the snapshot's
        except Exception as error:
            log.warning("reading '%s' from SQL, not from its snapshot: %s", record.name, error)
            self.delete()
            return None
        self._saved, self._loan = Mark.of(state), loan
        return state

    def settled(self, state: State) -> State:
        """What `load` gave, or a later state, with no more need of the file."""
        assert self._loan
        try:
            return replace(state, view=self._loan.repaid(state.view))
        except archive.Damaged as error:
            self._saved = None
            self.delete()
            raise OSError(f"its snapshot changed while it was being read: {error}") from None
        finally:
            self._loan = None

    def is_due(self, state: State, quiet_seconds: float) -> bool:
        mark = Mark.of(state)
        if not self._snapshots.seconds or mark == self._saved or not mark.version:
            return False
        if time.monotonic() - self._saved_at >= self._snapshots.seconds:
            return True
        return quiet_seconds >= QUIET_SECONDS and mark.is_far_from(self._saved)

    def save(self, state: State, wait: bool = False) -> None:
        """Without `wait`, does nothing while another is being written."""
        mark = Mark.of(state)
        with suppress(BlockingIOError), self._snapshots.turn(wait):
            if mark.rebuilds >= self.least_rebuilds and mark != self._on_disk():
                with archive.writing(self._path) as file:
                    _write(file, state, shutil.disk_usage(self._path.parent).free)
            self._saved, self._saved_at = mark, time.monotonic()
        if self._dropped:
            self.delete()

    def delete_if_outdated(self) -> None:
        """Leaves no file, whole or half written, from before the last rebuild was asked for."""
        if self._snapshots.folder.exists():
            with self._snapshots.turn(wait=True):
                self._path.with_name(self._path.name + archive.PARTIAL).unlink(missing_ok=True)
                if (mark := self._on_disk()) is None or mark.rebuilds < self.least_rebuilds:
                    self._path.unlink(missing_ok=True)

    def drop(self) -> None:
        self._dropped = True
        self.delete()

    def delete(self) -> None:
        with suppress(OSError):
            self._path.unlink()

    def _on_disk(self) -> Mark | None:
        with suppress(OSError, ValueError, LookupError), archive.reading(self._path) as file:
            return Mark(*file.facts["mark"])
        return None


def _write(file: archive.Writer, state: State, free_bytes: int) -> None:
    arrays, rows, ledger = to_arrays(state.view), state.view.rows, state.ledger
    blocks = list(_blocks(ledger.metadata, rows))
    table = IdTable.of(ledger.ids, state.view.live)
    parts = dict(arrays, id_hashes=table.hashes, id_rows=table.rows)
    size = sum(array.nbytes for array in parts.values()) + sum(size for _, size in blocks)
    if size + SPARE_BYTES > free_bytes:
        raise OSError(errno.ENOSPC, "it would leave too little room on the disk")
    for name, array in parts.items():
        file.add(name, array)
    for number, (block, _) in enumerate(blocks):
        file.add_texts(f"ids/{number}", [id.encode() for id in ledger.ids[block]])
        file.add_texts(f"metadata/{number}", ledger.metadata[block])
    file.facts = {
        "key": state.record.key,
        "mark": Mark.of(state),
        "arrays": list(arrays),
        "blocks": len(blocks),
        "fallback": state.fallback,
    }


def _blocks(metadata: Sequence[bytes], rows: int) -> Iterator[tuple[slice, int]]:
    """Runs of rows, each with the size of its metadata."""
    start = 0
    while start < rows:
        stop = min(start + BLOCK_ROWS, rows)
        while (size := sum(map(len, metadata[start:stop]))) > BLOCK_BYTES and stop > start + 1:
            stop = (start + stop) // 2
        yield slice(start, stop), size
        start = stop


def _read(file: archive.Reader, record: CollectionRecord, store: Store, loan: Loan) -> State:
    mark = Mark(*file.facts["mark"])
    if file.facts["key"] != record.key:
        raise ValueError("it is another collection's")
    if not store.has_passed(record.key, Position(mark.version, mark.stamp)):
        raise ValueError("it is too old, or the database has been put back")
    if mark.rebuilds != record.rebuilds:
        raise ValueError("a rebuild was asked for since")

    def read(name: str) -> NDArray[Any]:
        borrowed = loan.borrow(file, name)
        return file.array(name, _allocate) if borrowed is None else borrowed

    names, ledger = file.facts["arrays"], Ledger()
    with ThreadPoolExecutor(SPARE_CORES, "load") as threads:  # these need no interpreter lock
        arrays = threads.map(read, names)
        for number in range(file.facts["blocks"]):
            ledger.ids += map(bytes.decode, file.texts(f"ids/{number}"))
            ledger.metadata += file.texts(f"metadata/{number}")
        view = loan.with_room(from_arrays(dict(zip(names, arrays, strict=True)), loan.names))
    if not view.rows == len(ledger.ids) == len(ledger.metadata):
        raise ValueError("its ids are not those of its index")
    ledger.restored = _id_table(file, ledger.ids, view.live)
    then = replace(record, version=mark.version, stamp=mark.stamp)
    return State(then, mark.rebuilds, view, ledger, file.facts.get("fallback"))


def _id_table(file: archive.Reader, ids: Sequence[str], live: NDArray[np.bool_]) -> IdTable:
    if "id_hashes" not in file.names:  # it is optional
        return IdTable.of(ids, live)
    table = IdTable(ids, file.array("id_hashes"), file.array("id_rows"))
    if not (len(table.hashes) == len(table.rows) == live.sum() and live[table.rows].all()):
        raise ValueError("its table of ids is not that of its index")
    return table


def _allocate(shape: tuple[int, ...], dtype: np.dtype[Any]) -> np.ndarray[Any, Any]:
    return memory.zeros(shape, dtype.type)
