"""Brings a collection's passages into line with the documents in a folder.

A passage's id is its folder's prefix, its file's path, and a hash of its text. So the ids tell
which points are this folder's, and a passage that has only moved keeps its id and its vector. New
passages are stored before old ones are deleted, and the same load mends one that was cut short.
"""

import hashlib
import os
import re
import shlex
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from ...client.blocking import BlockingRoutes
from ...client.results import Json
from ...client.wire import MAX_ID_BYTES, MAX_ITEMS, AtMost
from ..files.table import FileError, Note
from .cutting import Cutter
from .folders import Named, shown
from .reading import read_document

TEXT = "text"  # the field that is embedded
PLACE = ["source", "title", "position"]  # the others
HASH_DIGITS = 16
LONGEST_PREFIX = 128  # bytes
HASH = re.compile(f"[0-9a-f]{{{HASH_DIGITS}}}")

Passages = dict[str, Json]  # the metadata of each, by its id


@dataclass
class Tally:
    documents: int = 0
    stored: int = 0  # passages with a new text
    unchanged: int = 0  # with those that have moved in their document
    deleted: int = 0
    truncated: int = 0
    gone: int = 0  # files whose passages stay, since there was no --prune
    failed: list[str] = field(default_factory=list)


def folder_prefix(folder: Path) -> str:
    """Folders of one name differ in the hash of where they are."""
    where = hashlib.sha256(os.fsencode(folder)).hexdigest()[:8]
    return f"{_start(shown(Path(folder.name)), LONGEST_PREFIX // 2)}-{where}/"


def passages_of(
    path: Path, root: Path, prefix: str, cutter: Cutter, encoding: str | None
) -> Passages:
    """Raises FileError or OSError."""
    source, document = shown(path.relative_to(root)), read_document(path, encoding)
    about = {"source": source, "title": document.title or shown(Path(path.stem))}
    passages, seen = {}, Counter[str]()
    for position, text in enumerate(cutter.passages(document)):
        seen[text] += 1
        digest = hashlib.sha256(f"{source}\0{seen[text]}\0{text}".encode()).hexdigest()
        id = _id_start(prefix, source) + digest[:HASH_DIGITS]
        passages[id] = about | {"position": position, TEXT: text}
    return passages


@dataclass
class DocumentLoad:
    client: BlockingRoutes
    collection: str
    cutter: Cutter
    encoding: str | None
    id_prefix: str | None  # in place of the folder's own
    prune: bool
    batch_size: int
    note: Note
    tally: Tally = field(default_factory=Tally)
    _changed: Passages = field(default_factory=dict)
    _moved: dict[str, str] = field(default_factory=dict)  # of those, the id by the one that it had
    _stale: list[str] = field(default_factory=list)

    def load(self, named: Named, after_each: Callable[[], None]) -> None:
        """A file or a folder that cannot be read keeps the passages that it has."""
        root, prefix = self._root(named.folder)
        part = "" if named.path == root else shown(named.path.relative_to(root))
        stored = self._stored(prefix, _id_start(prefix, part)[:-1])
        if self.id_prefix is None:
            earlier = self._before_a_move(named, is_new=not stored) if named.path == root else []
            for source, old in (*earlier, *self._of_inner_folders(named, root)):
                stored[source] |= old
        for folder, fault in named.unlisted.items():
            self._failed(folder, root, fault)
        for path in named.files:
            old = stored.pop(shown(path.relative_to(root)), {})
            try:
                new = passages_of(path, root, prefix, self.cutter, self.encoding)
            except (FileError, OSError) as error:
                self._failed(path, root, error)
            else:
                if not new:
                    self.note(f"{path}: it has no text")
                self._replace(old, new)
            after_each()
        for source, old in stored.items():
            if named.lacks(root / source):
                self._stale += old if self.prune else ()
                self.tally.gone += not self.prune
        self._send()

    def _failed(self, path: Path, root: Path, error: Exception) -> None:
        self.tally.failed.append(shown(path.relative_to(root)))
        self.note(f"{path}: {getattr(error, 'strerror', None) or error}")

    def _root(self, folder: Path) -> tuple[Path, str]:
        """A part of a folder that was loaded before is taken as that part of it."""
        if self.id_prefix is not None:
            return folder, self.id_prefix
        for root in (folder, *folder.parents):
            if next(self._scrolled(prefix := folder_prefix(root)), None):
                return root, prefix
        return folder, folder_prefix(folder)

    def _of_inner_folders(self, named: Named, root: Path) -> Iterator[tuple[str, Passages]]:
        """By source, the passages of the folders in it that were loaded by themselves."""
        for folder in {each for path in named.files for each in path.parents}:
            if folder != root and folder.is_relative_to(named.path):
                prefix = folder_prefix(folder)
                for source, old in self._stored(prefix, prefix).items():
                    yield f"{shown(folder.relative_to(root))}/{source}", old

    def _before_a_move(self, named: Named, is_new: bool) -> Iterator[tuple[str, Passages]]:
        """By source, the passages of a folder of the same name, if this one has them all.

        If it has most, it may have moved or be another version, and only the user knows which.
        """
        start = (own := folder_prefix(named.path)).rpartition("-")[0] + "-"
        ids = (id for id, _ in self._scrolled(start) if not id.startswith(own))
        found = (re.match(re.escape(start) + "[0-9a-f]{8}/", id) for id in ids)
        for prefix in {each[0] for each in found if each}:
            stored = self._stored(prefix, prefix)
            lacking = {id for old in stored.values() for id in old}
            count = len(lacking)
            for path in named.files:
                if shown(path.relative_to(named.path)) in stored:
                    with suppress(FileError, OSError):
                        here = passages_of(path, named.path, prefix, self.cutter, self.encoding)
                        lacking.difference_update(here)
            if not lacking:
                yield from stored.items()
            elif is_new and 2 * len(lacking) <= count:
                raise FileError(
                    f"{named.path}: a folder of this name, with much the same text, was loaded "
                    f"from another place. If it has moved, give --id-prefix {shlex.quote(prefix)}"
                    " to go on with it. To keep both, give an --id-prefix of your own"
                )
            elif is_new:
                self.note(f"The passages of another folder named {start[:-1]!r} stay")

    def _stored(self, prefix: str, start: str) -> dict[str, Passages]:
        """By their source. A point whose id no load could have made is another writer's."""
        stored: dict[str, Passages] = defaultdict(dict)
        for id, place in self._scrolled(start):
            source, is_hashed = place.get("source"), HASH.fullmatch(id[-HASH_DIGITS:])
            if (
                is_hashed
                and isinstance(source, str)
                and id[:-HASH_DIGITS] == _id_start(prefix, source)
            ):
                stored[source][id] = place
        return stored

    def _scrolled(self, prefix: str) -> Iterator[tuple[str, Json]]:
        after: str | None = prefix
        limit = 1  # at first, since most prefixes that are tried have no point
        while after is not None:
            page = self.client.scroll(
                self.collection, after=after or None, limit=limit, include=[], fields=PLACE
            )
            for id, place in zip(page.ids, page.metadata, strict=True):
                if not id.startswith(prefix):
                    return
                yield id, place
            after, limit = page.next, AtMost(MAX_ITEMS)

    def _replace(self, old: Passages, new: Passages) -> None:
        self.tally.documents += 1
        earlier = {id[-HASH_DIGITS:]: id for id in old}
        for id, passage in new.items():
            if id not in old or old[id] | {TEXT: passage[TEXT]} != passage:
                self._changed[id] = passage
                if was := id if id in old else earlier.get(id[-HASH_DIGITS:]):
                    self._moved[was] = id
            if len(self._changed) >= self.batch_size:
                self._send()
        self.tally.stored += len(new.keys() - old.keys())
        self.tally.unchanged += len(new.keys() & old.keys())
        self._stale += old.keys() - new.keys()

    def _send(self) -> None:
        """One that has moved keeps the fields that others have added to it."""
        client, name, points = self.client, self.collection, self._changed
        for point in client.get(name, self._moved, include=["metadata"]) if self._moved else ():
            id = self._moved[point.id]
            points[id] = point.metadata | points[id]
        if points:
            self.tally.truncated += client.insert(name, points, {}, points.values()).truncated
        if self._stale:
            self.tally.deleted += client.delete(name, self._stale).count
        self._changed, self._moved, self._stale = {}, {}, []


def _id_start(prefix: str, source: str) -> str:
    return _start(prefix + source, MAX_ID_BYTES - HASH_DIGITS - 1) + "#"


def _start(text: str, size: int) -> str:
    return text.encode()[:size].decode(errors="ignore")
