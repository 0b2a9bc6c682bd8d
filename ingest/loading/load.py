"""One run of `orthoplex ingest`."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain
from typing import IO, Any, cast

from ...client.blocking import BlockingRoutes
from ...client.errors import NotFoundError, OrthoplexError
from ...client.results import Collection
from ...client.vectors import UNNAMED, described
from ...client.wire import MAX_ID_BYTES, loads
from ..files.points import FilePoint, FileSet, OpenedFile, Reject
from ..files.sources import Source
from ..files.table import FileError, Note, Overrides, look_ahead
from .checkpoint import Checkpoint
from .copying import (
    apply_settings,
    configure_new,
    create_with_qdrant_name,
    enable_strict_mode,
    require_same_models,
)
from .embedding import Embedding
from .numbering import choose_prefix
from .rejects import Rejects
from .schema import Schema
from .sender import Sender

COMPARED_ROWS = 32  # of a file with no ids, to tell whether the collection has that file
PROGRESS_ROWS = 512


class BadRowError(FileError):
    """A row that `--skip-bad` would pass over."""


@dataclass(frozen=True)
class LoadOptions:
    sources: list[Source]
    collection: str
    metric: str | None
    index: Mapping[str, Any] | None
    overrides: Overrides
    id_prefix: str | None
    batch_size: int
    metadata: tuple[Source, ...] = ()  # files with a row for each vector of `sources`
    dtype: str | None = None  # that new vectors are stored as
    embedding: Embedding | None = None


class Load:
    """Reads each file in turn, checks its points against the collection, and sends them."""

    def __init__(
        self,
        client: BlockingRoutes,
        options: LoadOptions,
        rejects: Rejects | None,
        note: Note,
        progress: Callable[[float | None, int], None],
    ) -> None:
        """Without `rejects`, a bad row stops the load. `progress` gets a share and a count."""
        self.lines: Counter[str] = Counter()  # of the text files: the total, and those with no row
        self.has_collection = False  # whether a file had a point, or described a collection
        self._client = client
        self._options = options
        self._rejects = rejects
        self._note = note
        self._progress = progress
        self._collection: Collection | None = None
        self._sender: Sender | None = None
        self._prefixes: set[str] = set()
        self._last_described = ""
        self._about: Mapping[str, Any] = {}  # what the first file says of its collection
        self._may_be_new = False  # whether this run made the collection, or has resumed another
        self._sizes = [source.size for source in options.sources]

    @property
    def stored(self) -> int:
        """How many of the files' points the server has, with those of a run that was resumed."""
        return self._sender.stored if self._sender else 0

    @property
    def truncated(self) -> int:
        return self._sender.truncated if self._sender else 0

    def run(self) -> None:
        """Loads every file. After a FileError, all the points before the fault are stored."""
        options = self._options
        with suppress(NotFoundError):
            self._use_existing(self._client.get_collection(options.collection))
        files = FileSet(options.sources, options.overrides, options.metadata, self._note)
        self.lines = files.lines
        try:
            for place, source in enumerate(options.sources):
                with source.open() as raw:
                    self._load(files, place, source, raw)
            files.finish()
        except FileError:
            if self._sender:
                self._sender.flush()  # so that all before the fault is stored, and nothing after it
            raise
        if self._sender:
            self._sender.flush()
            name, about = options.collection, self._about
            enable_strict_mode(self._client, name, about, self._may_be_new, self._note)
            self._sender.checkpoint.clear()

    def _use_existing(self, found: Collection) -> None:
        is_for_named = found.metric is None or self._options.overrides.named_vectors
        if self._options.metric not in (None, found.metric) and not is_for_named:
            raise OrthoplexError(
                f"{found.name!r} has the metric {found.metric}, not {self._options.metric}. "
                "Leave out --metric, or load another collection"
            )
        if self._options.dtype not in (None, found.dtype) and not is_for_named:
            raise OrthoplexError(
                f"{found.name!r} stores {found.dtype}, not {self._options.dtype}. "
                "Leave out --store-as, or load another collection"
            )
        if self._options.index not in (None, found.index.asked):
            self._note(f"{found.name!r} exists and keeps its index settings; see orthoplex rebuild")
        self._collection = found

    def _load(self, files: FileSet, place: int, source: Source, raw: IO[bytes]) -> None:
        def note(text: str) -> None:
            self._note(f"{source}: {text}")

        with files.open(source, raw, note) as opened:
            if opened is None:
                note("it has no rows")
                return
            reading = f"{opened.format}; {'no rows' if opened.count == 0 else opened.roles}"
            if reading != self._last_described:
                self._last_described = reading
                note(reading)
            if (embedding := self._options.embedding) and opened.count != 0:
                opened = _with_text(opened, embedding)
                self._collection = embedding.collection(
                    self._client, self._options.collection, self._note
                )
            schema = Schema(opened, self._collection, self._options.metric, self._options.dtype)
            blocks, sample = self._acceptable(source, opened, schema), list[FilePoint]()
            while len(sample) < COMPARED_ROWS:
                top, blocks = look_ahead(blocks, 1, is_started=bool(sample))
                if not top:
                    break
                sample += top[0]
            if not sample and opened.count != 0:
                return
            if sample and schema.absent and self._sender is None:
                lost = ", ".join(repr(n) if n else "the unnamed one" for n in schema.absent)
                note(f"a point that it replaces loses the vectors that its row lacks: {lost}")
            is_new = self._collection is None
            target = self._fitted(schema, opened.description)
            if is_new:
                configure_new(self._client, target.name, opened.description, note)
            if not self.has_collection:
                self._about, self._may_be_new = opened.description, is_new
            self._collection = apply_settings(self._client, target, opened.description, note)
            self.has_collection = True
            sender = self._sender or self._start_sending(target)
            prefix = self._prefix(source, opened, sample[:COMPARED_ROWS], note)
            rows, reported, fitted = 0, 0, len(schema.vectors)
            for block in chain([sample], blocks):
                if len(schema.vectors) > fitted:  # a name that first comes late
                    target, fitted = self._fitted(schema, {}), len(schema.vectors)
                sender.add(prefix, block)
                rows += len(block)
                if rows >= reported:
                    reported = rows + PROGRESS_ROWS
                    self._report(place, rows / opened.count if opened.count else None, raw)

    def _acceptable(
        self, source: Source, opened: OpenedFile, schema: Schema
    ) -> Iterator[list[FilePoint]]:
        """The points that the collection will take. The others are rejected as they come."""
        room = MAX_ID_BYTES - len((self._options.id_prefix or "").encode())
        for block in opened.blocks:
            if room == MAX_ID_BYTES and schema.takes_all(block):
                yield cast("list[FilePoint]", block)
                continue
            for point in block:
                if isinstance(point, FilePoint):
                    fault = schema.fault(point)
                    if room < MAX_ID_BYTES and len(point.id.encode()) > room:
                        fault = f"with its prefix, the id has more than {MAX_ID_BYTES} bytes"
                    if not fault:
                        yield [point]
                        continue
                    point = Reject(point.place, fault, point.record)
                if not self._rejects:
                    raise BadRowError(f"{point.place}: {point.reason}")
                self._rejects.add(str(source), point)

    def _fitted(self, schema: Schema, about: Mapping[str, Any]) -> Collection:
        """Makes the collection, or adds the names that it lacks.

        Called at a sound point, so that a file with none changes nothing.
        """
        client, name, target = self._client, self._options.collection, self._collection
        metric, index = self._options.metric, self._options.index
        if index is None and metric in (None, about.get("metric")):  # they may not suit another
            index = about.get("index")
        unnamed = schema.vectors.get(UNNAMED, {})
        dtype = unnamed.get("dtype")
        if target is None and about.get("qdrant_vector"):
            dtype = dtype or self._options.dtype
            target = create_with_qdrant_name(client, name, about, metric, dtype, index)
            self._note(f"Created {target.name!r}: {schema}")
        elif target is None:
            target = client.create_collection(
                name,
                unnamed.get("dim"),
                unnamed.get("metric", "cosine"),
                dtype=None if dtype == "float32" else dtype,
                embed=about.get("embed") if unnamed else None,
                vectors=schema.named if schema.optional or schema.named else None,
                index=index,
                exist_ok=True,
            )
            self._note(f"Created {target.name!r}: {schema}")
        require_same_models(target, about)
        for vector, settings in schema.named.items():
            if vector not in target.vectors:
                target = client.add_vector(name, vector, **settings)
                self._note(f"Added the vector {vector!r} to {name!r}: {described(settings)}")
        self._collection = target
        return target

    def _start_sending(self, target: Collection) -> Sender:
        options, client = self._options, self._client
        destination = (client.url, target.name, target.dim, target.metric)
        folders = [source.folders for source in options.sources]
        terms = (*destination, options.overrides, options.id_prefix, folders)
        checkpoint = Checkpoint([*options.sources, *options.metadata], terms)
        if done := checkpoint.stored(client, target):
            self._note(f"Resuming: an earlier run stored the first {done:,} points")
            self._may_be_new = True
        self._sender = Sender(client, target.name, options.batch_size, checkpoint, done)
        return self._sender

    def _prefix(
        self, source: Source, opened: OpenedFile, sample: list[FilePoint], note: Note
    ) -> str:
        options, by_name = self._options, f"{source.label}:"
        several = len(options.sources) > 1
        if opened.roles.id is not None:
            return options.id_prefix or ""
        if options.id_prefix is not None:
            return options.id_prefix + (by_name if several else "")
        assert self._collection
        known = [choice for choice in ("", by_name) if choice not in self._prefixes]
        new = [by_name] if several else known
        prefix = choose_prefix(self._client, self._collection, sample, known, new)
        self._prefixes.add(prefix)
        if prefix and (not several or len(self._prefixes) == 1):
            note(f"its ids are {prefix}0, {prefix}1 and so on, so as not to replace another file's")
        return prefix

    def _report(self, place: int, share: float | None, raw: IO[bytes]) -> None:
        sizes = [size for size in self._sizes if size is not None]
        if len(sizes) < len(self._sizes):
            self._progress(None, self.stored)
            return
        read = raw.tell() if share is None else share * sizes[place]
        self._progress((sum(sizes[:place]) + read) / sum(sizes), self.stored)


def _with_text(opened: OpenedFile, embedding: Embedding) -> OpenedFile:
    """The same file, once its first rows have shown the field that is to be embedded."""
    top, blocks = look_ahead(opened.blocks, 1)
    found = (loads(each.metadata) for block in top for each in block if isinstance(each, FilePoint))
    embedding.check_among([*dict.fromkeys(chain(opened.roles.metadata, *found))])
    return replace(opened, blocks=chain(top, blocks))
