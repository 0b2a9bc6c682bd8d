"""Brings a collection's passages into line with the documents in a folder.

A passage's id is its folder's prefix, its file's path, and a hash of its text. So the ids tell
which points are this folder's, and a passage that has only moved keeps its id and its vector. New
passages are stored before old ones are deleted, and the same load mends one that was cut short.
"""

import hashlib
import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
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
    _new: Passages = field(default_factory=dict)
    _moved: Passages = field(default_factory=dict)
    _stale: list[str] = field(default_factory=list)

    def load(self, named: Named, after_each: Callable[[], None]) -> None:
        """A file that cannot be read keeps the passages that it has."""
        root, prefix = self._root(named.folder)
        part = "" if named.path == root else shown(named.path.relative_to(root))
        stored = self._stored(prefix, _id_start(prefix, part)[:-1])
        for path in named.files:
            old = stored.pop(source := shown(path.relative_to(root)), {})
            try:
                new = passages_of(path, root, prefix, self.cutter, self.encoding)
            except (FileError, OSError) as error:
                self.tally.failed.append(source)
                self.note(f"{path}: {getattr(error, 'strerror', None) or error}")
            else:
                if not new:
                    self.note(f"{path}: it has no text")
                self._replace(old, new)
            after_each()
        for source, old in stored.items():
            if (path := root / source).is_relative_to(named.path) and not path.is_file():
                self._stale += old if self.prune else ()
                self.tally.gone += not self.prune
        self._send()

    def _root(self, folder: Path) -> tuple[Path, str]:
        """A part of a folder that was loaded before is taken as that part of it."""
        if self.id_prefix is not None:
            return folder, self.id_prefix
        for root in (folder, *folder.parents):
            if next(self._scrolled(prefix := folder_prefix(root), 1), None):
                return root, prefix
        name = (prefix := folder_prefix(folder)).rpartition("-")[0]
        for id, _ in self._scrolled(f"{name}-", 1):
            if other := re.match(re.escape(name) + "-[0-9a-f]{8}/", id):
                self.note(
                    f"The passages of another folder named {name!r} stay. "
                    f"If it has only moved here, load it with --id-prefix {other[0]}"
                )
            break
        return folder, prefix

    def _stored(self, prefix: str, start: str) -> dict[str, Passages]:
        """By their source. A point whose id no load could have made is another writer's."""
        stored: dict[str, Passages] = defaultdict(dict)
        for id, place in self._scrolled(start, AtMost(MAX_ITEMS)):
            source, is_hashed = place.get("source"), HASH.fullmatch(id[-HASH_DIGITS:])
            if (
                is_hashed
                and isinstance(source, str)
                and id[:-HASH_DIGITS] == _id_start(prefix, source)
            ):
                stored[source][id] = place
        return stored

    def _scrolled(self, prefix: str, limit: int) -> Iterator[tuple[str, Json]]:
        after: str | None = prefix
        while after is not None:
            page = self.client.scroll(
                self.collection, after=after or None, limit=limit, include=[], fields=PLACE
            )
            for id, place in zip(page.ids, page.metadata, strict=True):
                if not id.startswith(prefix):
                    return
                yield id, place
            after = page.next

    def _replace(self, old: Passages, new: Passages) -> None:
        self.tally.documents += 1
        for id, passage in new.items():
            if id not in old:
                self._new[id] = passage
            elif old[id] | {TEXT: passage[TEXT]} != passage:
                self._moved[id] = passage
            if len(self._new) + len(self._moved) >= self.batch_size:
                self._send()
        self.tally.unchanged += len(new.keys() & old.keys())
        self._stale += old.keys() - new.keys()

    def _send(self) -> None:
        """One that has moved keeps the fields that others have added to it."""
        client, name, points = self.client, self.collection, {**self._new, **self._moved}
        for point in client.get(name, self._moved, include=["metadata"]) if self._moved else ():
            points[point.id] = point.metadata | points[point.id]
        if points:
            self.tally.truncated += client.insert(name, points, {}, points.values()).truncated
            self.tally.stored += len(self._new)
        if self._stale:
            self.tally.deleted += client.delete(name, self._stale).count
        self._new, self._moved, self._stale = {}, {}, []


def _id_start(prefix: str, source: str) -> str:
    return _start(prefix + source, MAX_ID_BYTES - HASH_DIGITS - 1) + "#"


def _start(text: str, size: int) -> str:
    return text.encode()[:size].decode(errors="ignore")
