"""The files of one load, and what they share: the types of their columns, and --metadata."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import replace
from itertools import chain, islice
from typing import IO

from .columns import find_roles
from .formats import UNTYPED_FORMATS, identify, open_table
from .metadata_files import MetadataFiles
from .points import OpenedFile, Surroundings, open_points
from .records.names import is_among
from .sources import Source
from .table import SAMPLE_ROWS, Fields, FileError, Note, Overrides, Table, blamed_on, ignore
from .text_formats.column_types import ColumnType


class FileSet:
    """Looks through the files once, where the first rows cannot tell enough, and then opens each.

    A pipe cannot be read twice, so its first rows must stand for the rest.
    """

    def __init__(
        self, sources: list[Source], overrides: Overrides, metadata: Sequence[Source], note: Note
    ) -> None:
        """Raises FileError if a file of `metadata` does not have a row for each vector."""
        self._overrides = overrides
        self._types: dict[str, ColumnType] = {}
        self._partition_types: dict[str, ColumnType] = {}
        for source in sources:
            for key, value in source.partitions.items():
                self._partition_types.setdefault(key, ColumnType(key)).learn([value], ".")
            if source.size is not None:
                with suppress(FileError):  # the load reports it, after the rows before it
                    self._learn_types(source)
        self._metadata = None
        if metadata:
            are_files = all(source.size is not None for source in sources)
            count = sum(map(self._count, sources)) if are_files else None
            self._metadata = MetadataFiles(metadata, count, overrides, note)

    def open(
        self, source: Source, raw: IO[bytes], note: Note
    ) -> AbstractContextManager[OpenedFile | None]:
        """The points of the next file, whose bytes are `raw`. Gives None if it has no rows."""
        constants: Fields = {}
        for key, cell in source.partitions.items():
            as_text = is_among(key, self._overrides.text_columns)
            value = (cell or None) if as_text else self._partition_types[key].parser(".")(cell)
            if value is not None and not is_among(key, self._overrides.skip_columns):
                constants[key] = value
        around = Surroundings(
            self._types, constants, self._metadata.join if self._metadata else None
        )
        return open_points(str(source), raw, self._overrides, note, around)

    def finish(self) -> None:
        """Raises FileError if rows of --metadata are left over, now that every file is read."""
        if self._metadata:
            self._metadata.finish()

    @contextmanager
    def _table(self, source: Source, formats: Sequence[str] = ()) -> Iterator[Table | None]:
        with source.open() as raw, blamed_on(str(source)):
            content = identify(str(source), raw, self._overrides)
            if formats and content.format not in formats:
                yield None
            else:
                with open_table(content, self._overrides, ignore) as table:
                    yield table

    def _count(self, source: Source) -> int:
        with self._table(source) as table:
            return (table.count or sum(1 for _ in table.rows)) if table else 0

    def _learn_types(self, source: Source) -> None:
        with self._table(source, UNTYPED_FORMATS) as table:
            if table is None or table.decimal is None:
                return
            rows = (fields for _, fields in table.rows if isinstance(fields, dict))
            sample = list(islice(rows, SAMPLE_ROWS))
            if not sample:
                return
            # The id may be in a file of --metadata, and would not be found here.
            overrides = self._overrides
            if overrides.id_column is not None and not is_among(overrides.id_column, sample[0]):
                overrides = replace(overrides, id_column=None, row_numbers=True)
            names = find_roles(sample, table, overrides, ignore).metadata
            names = [name for name in names if not is_among(name, overrides.text_columns)]
            kinds = {name: self._types.setdefault(name, ColumnType(name)) for name in names}
            for fields in chain(sample, rows):
                for name, kind in kinds.items():
                    kind.learn([fields[name]], table.decimal)
                if all(kind.is_text for kind in kinds.values()):
                    return
