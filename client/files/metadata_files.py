"""--metadata: files with an id or metadata for each vector of the others, in the same order."""

import re
from array import array
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from ..wire import loads
from . import cells
from .binary_formats.arrays import read_npy_column
from .formats import hinted_format, identify, magic_format, open_table
from .records.names import FOREIGN_KEY, ID_NAMES, WORD_NAMES, folded, is_among
from .sources import Source
from .table import (
    SAMPLE_ROWS,
    DamagedRow,
    Fields,
    FileError,
    Note,
    Overrides,
    Row,
    RowError,
    Table,
    blamed_on,
    ignore,
)
from .text_formats.column_types import ColumnType, text
from .text_formats.decoding import BLANK, LONGEST_ROW, TextFile
from .text_formats.delimited import DELIMITERS, csv_records
from .text_formats.headers import header_names

LABEL = "label"  # the column of a file that names none, as the embedding projector calls it
_HEADINGS = {*ID_NAMES[0], *ID_NAMES[1], *WORD_NAMES, LABEL, "labels", "name", "text", "title"}
_JSON = re.compile(r'\{\s*"|\[\s*[{"\d\]-]')


class MetadataFiles:
    """Joins the rows of these files to those of each table in turn."""

    def __init__(
        self, sources: Sequence[Source], count: int | None, overrides: Overrides, note: Note
    ) -> None:
        """Raises FileError unless each file has `count` rows, if that is known."""
        self._files = [_MetadataFile(source, count, overrides, note) for source in sources]
        self._rows = [file.rows() for file in self._files]

    def join(self, table: Table) -> Table:
        """The table with the files' next rows as further columns."""
        top = list(islice(table.rows, 1))
        own = {name for _, fields in top if isinstance(fields, dict) for name in fields}
        joined = [name for file in self._files for name in file.columns if name not in own]
        labels = [file.id_column for file in self._files if file.id_column]
        has_ids = any(folded(name) in ID_NAMES[0] for name in (*own, *joined))
        return replace(
            table,
            rows=map(self._joined, chain(top, table.rows)),
            joined=tuple(joined),
            id_column=table.id_column or (labels[0] if labels and not has_ids else None),
        )

    def finish(self) -> None:
        """Raises FileError if a file has rows left."""
        for file, rows in zip(self._files, self._rows, strict=True):
            if left := sum(1 for _ in rows):
                raise file.mismatch(file.count - left)

    def _joined(self, row: Row) -> Row:
        place, fields = row
        for file, rows in zip(self._files, self._rows, strict=True):
            more = next(rows, None)
            if more is None:
                raise FileError(f"{place}: {file.source} ends after {file.count:,} rows")
            if isinstance(fields, DamagedRow):
                continue
            if isinstance(more, DamagedRow):
                fields = DamagedRow(f"in {file.source}, {more.reason}", more.text)
            elif name := next(
                (k for k in more if k in fields and str(more[k]) != str(fields[k])), None
            ):
                reason = f"{name!r} is {fields[name]!r}, but {more[name]!r} in {file.source}"
                fields = DamagedRow(reason, repr(more))
            else:
                fields = more | fields
        return place, fields


class _MetadataFile:
    """One such file. It is read through first, for its length, its types and its ids."""

    def __init__(self, source: Source, count: int | None, overrides: Overrides, note: Note) -> None:
        self.source = source
        self._overrides = overrides
        self._unnamed = False  # whether it is one column with no name
        self._is_text = False
        self._heading: str | None = None
        self._survey()
        if self._unnamed and self._is_text and isinstance(first := self._first, str):
            # Only its length tells a heading from the first word of a vocabulary.
            fits = count is not None and self.count == count + 1
            named = folded(first) in _HEADINGS or FOREIGN_KEY.fullmatch(first)
            if folded(first) in ID_NAMES[0] or (named and fits):
                self._heading = first
                self._survey()
        if count is not None and self.count != count:
            raise self.mismatch(count)
        self.id_column = None
        if self._unnamed and self._distinct and not (overrides.row_numbers or overrides.id_column):
            self.id_column = self.columns[0]
        elif self._unnamed and self._heading is None and not overrides.row_numbers:
            note(f"{source}: its values are not distinct ids, so they are metadata")

    def mismatch(self, vectors: int) -> FileError:
        """The error for a file whose length is not the number of vectors."""
        below = " below its header" * (self._is_text and not self._unnamed)
        return FileError(
            f"{self.source}: it has {self.count:,} rows{below}, for {vectors:,} vectors. "
            "A file of --metadata has one row for each, in the same order"
        )

    def rows(self) -> Iterator[Fields | DamagedRow]:
        """Each row, with the types of its columns. Ids stay as they are written."""
        as_written = [
            *self._overrides.text_columns,
            self._overrides.id_column or self.id_column or "",
        ]
        parsers = {
            name: text
            if is_among(name, as_written) or folded(name) in ID_NAMES[0]
            else kind.parser(self._decimal)
            for name, kind in self._types.items()
        }
        for fields in self._read():
            if self._is_text and isinstance(fields, dict):
                typed = {name: parsers[name](cell) for name, cell in fields.items()}
                fields = {name: value for name, value in typed.items() if value is not None}
            yield fields

    def _survey(self) -> None:
        self.count = 0
        self._first: Any = None
        self._types: dict[str, ColumnType] = {}
        self._decimal = self._overrides.decimal or "."
        hashes = array("q")
        for fields in self._read():
            self.count += 1
            for name, value in fields.items() if isinstance(fields, dict) else ():
                if name not in self._types:
                    self._types[name] = ColumnType(name)
                if self._is_text:
                    self._types[name].learn([value], self._decimal)
                if self._unnamed:
                    self._first = value if self.count == 1 else self._first
                    try:
                        hashes.extend([hash(cells.id_of(value))] if value != "" else [])
                    except RowError:
                        continue
        self.columns = list(self._types)
        self._distinct = 0 < self.count == len(np.unique(hashes))

    def _read(self) -> Iterator[Fields | DamagedRow]:
        name = str(self.source)
        stated = Overrides(encoding=self._overrides.encoding)
        with self.source.open() as raw, blamed_on(name):
            content = identify(name, raw, stated)
            hint = hinted_format(name)
            if content.format == "npy":
                stem = Path(name).name.partition(".")[0]
                for _, fields in read_npy_column(stem, content.stream).rows:
                    self._unnamed = isinstance(fields, dict) and list(fields) == [stem]
                    yield fields
                return
            head = content.head.decode(content.encoding or "utf-8", "replace").strip(BLANK)
            is_json = hint in ("json", "jsonl") or (hint != "csv" and _JSON.match(head))
            if is_json and re.match(r'\[\s*["\d-]', head):
                self._unnamed = True
                with closing(TextFile(content.stream, content.encoding, ignore)) as file:
                    yield from ({LABEL: value} for value in loads(file.read(LONGEST_ROW).encode()))
            elif is_json or magic_format(content.head):
                with open_table(content, stated, ignore) as table:
                    yield from (fields for _, fields in table.rows)
            else:
                self._is_text = True
                with closing(TextFile(content.stream, content.encoding, ignore)) as file:
                    yield from self._text_rows(file, ".csv" in Path(name.lower()).suffixes)

    def _text_rows(self, file: TextFile, is_csv: bool) -> Iterator[Fields | DamagedRow]:
        """As the embedding projector has it: several columns have a header, and one has none."""
        file.keep_line_ends()
        rest = iter(file)
        first = next(rest, "")
        lines = chain([first], rest)
        outside = re.sub(r'"[^"]*"', "", first)
        delimiter = "\t" if "\t" in outside else max(DELIMITERS[::-1], key=outside.count)
        named = any(folded(name) in ID_NAMES[0] for name in outside.split(delimiter))
        self._unnamed = delimiter not in outside or not (delimiter == "\t" or is_csv or named)
        if self._unnamed:
            labels = islice(_labels(lines, is_csv), self._heading is not None, None)
            yield from ({self._heading or LABEL: label} for label in labels)
            return
        records = _tabbed(lines) if delimiter == "\t" else csv_records(lines, delimiter, True)
        line, header = next(records, (1, [""]))
        if isinstance(header, DamagedRow):
            raise FileError(f"line {line}: {header.reason}")
        names = header_names(header, [], line)
        for line, row in records:
            if isinstance(row, DamagedRow):
                yield DamagedRow(f"line {line}: {row.reason}", row.text)
            elif len(row) < len(names) or any(row[len(names) :]):
                reason = f"line {line} has {len(row)} cells where the table has {len(names)}"
                yield DamagedRow(reason, delimiter.join(row))
            else:
                yield dict(zip(names, row, strict=False))


def _labels(lines: Iterator[str], quoted: bool) -> Iterator[str]:
    """A blank line is a row with no label, but for those at the end."""
    blanks = 0
    for line in lines:
        if label := line.strip(BLANK):
            yield from [""] * blanks
            yield _unquoted(label) if quoted else label
        blanks = 0 if label else blanks + 1


def _tabbed(lines: Iterator[str]) -> Iterator[tuple[int, list[str] | DamagedRow]]:
    """The projector quotes nothing, so a quotation mark may be just that. pandas does quote."""
    head = list(islice(lines, SAMPLE_ROWS))
    if len({line.count("\t") for line in head if line.strip(BLANK)}) > 1:
        yield from csv_records(chain(head, lines), "\t", True)
        return
    for number, line in enumerate(chain(head, lines), 1):
        if line.strip(BLANK) or "\t" in line:
            yield number, [_unquoted(cell.strip(BLANK)) for cell in line.split("\t")]


def _unquoted(cell: str) -> str:
    return cell[1:-1].replace('""', '"') if re.fullmatch(r'"(?:[^"]|"")*"', cell) else cell
