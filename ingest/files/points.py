"""Opens the files of one load as points, with a reject for each row that cannot be one."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from itertools import chain, count, islice
from statistics import mode
from typing import IO, Any

import numpy as np

from ...client.vectors import UNNAMED, Value, rounded
from ...client.wire import MAX_DIM, Vectors
from .columns import ColumnRoles, find_roles
from .conversion import FilePoint as FilePoint
from .conversion import Reject as Reject
from .conversion import RowConverter
from .formats import UNTYPED_FORMATS, identify, open_table
from .metadata_files import MetadataFiles
from .records.descriptions import with_description
from .records.named_vectors import NamedVectors
from .records.names import is_among
from .sources import Source
from .table import (
    SAMPLE_ROWS,
    DamagedRow,
    Fields,
    FileError,
    Note,
    Overrides,
    RowError,
    Table,
    blamed_on,
    ignore,
    in_blocks,
    look_ahead,
)
from .text_formats.column_types import CellParser, ColumnType, text

BLOCK_VALUES = 1 << 12  # of the vectors that are converted together, so that they stay in the cache


@dataclass(frozen=True)
class OpenedFile:
    """An open file: what was made of its first rows, and then all of its rows."""

    format: str
    roles: ColumnRoles
    dim: int | None  # of the unnamed vector: the usual one in the sample, or as the file states it
    description: dict[str, Any]  # what the file states of its collection; may be empty
    count: int | None
    blocks: Iterator[list[FilePoint | Reject]]
    sampled: dict[str, list[Value]] = field(default_factory=dict)  # the sample's named vectors

    @property
    def points(self) -> Iterator[FilePoint | Reject]:
        return chain.from_iterable(self.blocks)


class FileSet:
    """Looks through the files once, where the first rows cannot tell enough, and then opens each.

    A pipe cannot be read twice, so its first rows must stand for the rest.
    """

    def __init__(
        self, sources: list[Source], overrides: Overrides, metadata: Sequence[Source], note: Note
    ) -> None:
        """Raises FileError if a file of `metadata` does not have a row for each vector."""
        self.lines: Counter[str] = Counter()  # as `TextFile.tally`, of the files that were read
        self._overrides = overrides
        self._types: dict[str, ColumnType] = {}
        self._partition_types: dict[str, ColumnType] = {}
        for source in sources:
            for key, value in source.partitions.items():
                self._partition_types.setdefault(key, ColumnType(key)).learn([value], ".")
            if source.size is not None:
                # The load reports a fault, after the rows before it.
                with suppress(FileError), self._table(source, UNTYPED_FORMATS) as table:
                    self._learn_types(table)
        are_counted = metadata and all(source.size is not None for source in sources)
        total = sum(map(self._count, sources)) if are_counted else None
        self._metadata = MetadataFiles(metadata, total, overrides, note)
        self.finish = self._metadata.finish

    @contextmanager
    def open(self, source: Source, raw: IO[bytes], note: Note) -> Iterator[OpenedFile | None]:
        """The points of the next file, whose bytes are `raw`. Gives None if it has no rows."""
        overrides, constants = self._overrides, {}
        for key, cell in source.partitions.items():
            as_text = is_among(key, overrides.text_columns)
            value = (cell or None) if as_text else self._partition_types[key].parser(".")(cell)
            if value is not None and not is_among(key, overrides.skip_columns):
                constants[key] = value
        with blamed_on(str(source)):
            content = identify(str(source), raw, overrides)
            with open_table(content, overrides, note) as table:
                table = self._metadata.join(with_description(table))
                yield self._opened(content.format, table, constants, note)
                self.lines.update(table.tally)

    def _opened(self, form: str, table: Table, constants: Fields, note: Note) -> OpenedFile | None:
        overrides, stated = self._overrides, table.description or {}
        top, rest = look_ahead(table.rows, SAMPLE_ROWS)
        sample = [fields for _, fields in top if isinstance(fields, dict)]
        if not sample:
            for place, damaged in top:
                if isinstance(damaged, DamagedRow):
                    raise FileError(f"{place}: {damaged.reason}")
            # An export of no points still describes a collection.
            roles = ColumnRoles("id", (), [], [], named=NamedVectors(optional="vectors" in stated))
            empty = OpenedFile(form, roles, stated.get("dim"), stated, 0, iter(()))
            return empty if "dim" in stated else None
        roles = find_roles(sample, table, overrides, note)
        parsers = dict(self._parsers(roles, sample, table, note)) if table.decimal else {}
        converter = RowConverter(roles, overrides, table.decimal, parsers, constants)
        converter.check_packing(sample)
        sampled: dict[str, list[Value]] = {}
        for fields in sample:
            with suppress(RowError):
                for name, value in converter.vectors(fields)[0].items():
                    sampled.setdefault(name, []).append(value)
        dims = [len(v) for v in sampled.pop(UNNAMED, ()) if isinstance(v, np.ndarray) and len(v)]
        if table.narrow and len(roles.vector) > 1 and isinstance(roles.vector, tuple):
            dimensions = set(roles.vector) - {roles.id}
            table.narrow([name for name in sample[0] if name not in dimensions], roles.vector)
        roles = replace(roles, metadata=list(dict.fromkeys([*roles.metadata, *constants])))
        dim = mode(dims) if dims else stated.get("dim")
        size = 8 if sampled else max(2, BLOCK_VALUES // max(dim or 0, 32))
        blocks = map(converter.points, count(0, size), in_blocks(chain(top, rest), size))
        return OpenedFile(form, roles, dim, stated, table.count, blocks, sampled)

    def _parsers(
        self, roles: ColumnRoles, sample: list[Fields], table: Table, note: Note
    ) -> Iterator[tuple[str, CellParser]]:
        for name in (name for name in roles.metadata if name not in table.joined):
            if is_among(name, self._overrides.text_columns):
                yield name, text
            else:
                kind = self._types.get(name) or ColumnType(name)
                kind.learn((fields[name] for fields in sample), table.decimal or ".")
                if kind.cause:
                    note(f"{name!r} is all text, since {kind.cause}")
                    kind.cause = None  # once for all the files
                yield name, kind.parser(table.decimal or ".")

    @contextmanager
    def _table(self, source: Source, formats: Sequence[str] = ()) -> Iterator[Table]:
        with source.open() as raw, blamed_on(str(source)):
            content = identify(str(source), raw, self._overrides)
            if formats and content.format not in formats:
                yield Table(iter(()))
            else:
                with open_table(content, self._overrides, ignore) as table:
                    yield with_description(table)

    def _count(self, source: Source) -> int:
        with self._table(source) as table:
            return table.count or sum(1 for _ in table.rows)

    def _learn_types(self, table: Table) -> None:
        rows = (fields for _, fields in table.rows if isinstance(fields, dict))
        if not (table.decimal and (sample := list(islice(rows, SAMPLE_ROWS)))):
            return
        overrides = self._overrides
        if overrides.id_column is not None and not is_among(overrides.id_column, sample[0]):
            overrides = replace(overrides, id_column=None, row_numbers=True)  # it is in --metadata
        names = find_roles(sample, table, overrides, ignore).metadata
        names = [name for name in names if not is_among(name, overrides.text_columns)]
        for block in chain([sample], in_blocks(rows, SAMPLE_ROWS)):
            for name in names:
                kind = self._types.setdefault(name, ColumnType(name))
                kind.learn([fields[name] for fields in block], table.decimal)
            if not (names := [name for name in names if self._types[name].fitting]):
                return
            if table.narrow:
                table.narrow(names, ())


def vector_fault(vector: Vectors, dim: int, metric: str, dtype: str | None = None) -> str | None:
    """Why a collection would refuse this vector, if it would."""
    if not 0 < len(vector) <= MAX_DIM:
        return f"the vector has {len(vector):,} values; a vector has 1 to {MAX_DIM:,}"
    if len(vector) != dim:
        return f"the vector has {len(vector):,} values; the collection takes {dim:,}"
    if (kept := rounded(vector, dtype)) is not vector and np.isfinite(vector).all():
        if (unfit := kept != vector if dtype == "uint8" else np.isinf(kept)).any():
            return f"value {unfit.argmax()} of the vector does not fit {dtype}"
        if metric == "cosine" and vector.any() and not kept.any():
            return f"the vector is zero once rounded to {dtype}, and has no direction under cosine"
    if 0 < float(np.vdot(vector, vector)) < math.inf:
        return None
    if not (finite := np.isfinite(vector)).all():
        place = int(finite.argmin())
        kind = "NaN" if np.isnan(vector[place]) else "infinite, or too large for float32"
        return f"value {place} of the vector is {kind}"
    if metric == "cosine" and not vector.any():
        return "the vector is zero, which has no direction under cosine (see --metric)"
    return None
