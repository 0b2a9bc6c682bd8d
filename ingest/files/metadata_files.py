"""--metadata: files with an id or metadata for each vector of the others, in the same order."""

import re
from array import array
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

import numpy as np

from ...client.wire import loads
from . import cells
from .binary_formats.arrays import read_npy_column
from .formats import hinted_format, identify, open_table
from .records.names import ID_NAMES, folded, is_among, is_heading
from .sources import Source
from .table import (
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
from .text_formats.delimited import read_delimited

LABEL = "label"  # the column of a file that names none, as the embedding projector calls it


class MetadataFiles:
    """Joins the rows of these files to those of each table in turn."""

    def __init__(
        self, sources: Sequence[Source], count: int | None, overrides: Overrides, note: Note
    ) -> None:
        """Raises FileError unless each file has `count` rows, if that is known."""
        files = [_MetadataFile(source, count, overrides, note) for source in sources]
        self._files = {file: file.rows() for file in files}

    def join(self, table: Table) -> Table:
        if not self._files:
            return table
        top = list(islice(table.rows, 1))
        own = {name for _, fields in top if isinstance(fields, dict) for name in fields}
        joined = tuple(name for file in self._files for name in file.types if name not in own)
        labels = [file.id_column for file in self._files if file.id_column]
        has_ids = any(folded(name) in ID_NAMES[0] for name in (*own, *joined))
        id_column = table.id_column or (labels[0] if labels and not has_ids else None)
        rows = map(self._joined, chain(top, table.rows))
        return replace(table, rows=rows, joined=joined, id_column=id_column, narrow=None)

    def finish(self) -> None:
        """Raises FileError if a file has rows left, now that every vector is read."""
        for file, rows in self._files.items():
            if left := sum(1 for _ in rows):
                raise file.mismatch(file.count - left)

    def _joined(self, row: Row) -> Row:
        place, fields = row
        for file, rows in self._files.items():
            if (more := next(rows, None)) is None:
                raise FileError(f"{place}: {file.source} ends after {file.count:,} rows")
            if isinstance(fields, DamagedRow):
                continue
            if isinstance(more, DamagedRow):
                fields = more
            elif clash := [k for k in more if k in fields and str(more[k]) != str(fields[k])]:
                reason = f"{clash[0]!r} is {fields[clash[0]]!r}, but {more[clash[0]]!r}"
                fields = DamagedRow(f"{reason} in {file.source}", repr(more))
            else:
                fields = more | fields
        return place, fields


class _MetadataFile:
    """One such file. It is read through first, for its length, its types and its ids."""

    def __init__(self, source: Source, count: int | None, overrides: Overrides, note: Note) -> None:
        self.source = source
        self._overrides = overrides
        self._quotes = overrides.quotes
        self._unnamed = self._is_tabbed = False  # the first: whether it is one column with no name
        self._decimal: str | None = None  # if its cells are text
        self._heading: str | None = None
        try:
            is_sound = self._survey() and count in (None, self.count)
        except FileError:
            if is_sound := not (self._is_tabbed and count):
                raise
        if not is_sound and self._is_tabbed and self._quotes is None:
            self._quotes = False  # the projector quotes nothing, and has " among its words
            self._survey()
        # Only its length tells a heading from the first word of a vocabulary.
        first = next(iter(self._first.values()), "") if self._unnamed and self._decimal else ""
        if folded(first) in ID_NAMES[0] or (is_heading(first) and self.count - 1 == count):
            self._heading = first
            self._survey()
        if count not in (None, self.count):
            raise self.mismatch(count or 0)
        is_wanted = self._unnamed and not overrides.row_numbers
        is_id = is_wanted and self._distinct and not overrides.id_column
        self.id_column = next(iter(self.types)) if is_id else None
        if is_wanted and not is_id and self._heading is None:
            note(f"{source}: its values are not distinct ids, so they are metadata")

    def mismatch(self, vectors: int) -> FileError:
        below = " below its header" * bool(self._decimal and not self._unnamed)
        return FileError(
            f"{self.source}: it has {self.count:,} rows{below}, for {vectors:,} vectors. "
            "A file of --metadata has one row for each, in the same order"
        )

    def rows(self) -> Iterator[Fields | DamagedRow]:
        """Each row, with the types of its columns. Ids stay as they are written."""
        kept = [*self._overrides.text_columns, self._overrides.id_column or self.id_column or ""]
        parsers = {name: kind.parser(self._decimal or ".") for name, kind in self.types.items()}
        parsers |= {n: text for n in parsers if is_among(n, kept) or folded(n) in ID_NAMES[0]}
        for place, fields in self._read():
            if isinstance(fields, DamagedRow):
                fields = replace(fields, reason=f"in {self.source}, {place}: {fields.reason}")
            elif self._decimal:
                typed = ((name, parsers[name](cell)) for name, cell in fields.items())
                fields = {name: value for name, value in typed if value is not None}
            yield fields

    def _survey(self) -> bool:
        """Reads the file through. Returns whether no row is damaged."""
        self.count, sound, hashes = 0, 0, array("q")
        self.types: dict[str, ColumnType] = {}
        self._first: Fields = {}
        for _, fields in self._read():
            self.count += 1
            if isinstance(fields, dict):
                sound, self._first = sound + 1, self._first or fields
                for name, value in fields.items():
                    kind = self.types.get(name) or self.types.setdefault(name, ColumnType(name))
                    if self._decimal and kind.fitting:
                        kind.learn([value], self._decimal)
                    if self._unnamed and value != "":
                        with suppress(RowError):
                            hashes.append(hash(cells.id_of(value)))
        self._distinct = 0 < self.count == len(np.unique(hashes))
        return sound == self.count

    def _read(self) -> Iterator[Row]:
        name, given = str(self.source), self._overrides
        stated = Overrides(
            encoding=given.encoding, decimal=given.decimal, quotes=self._quotes, header=True
        )
        with self.source.open() as raw, blamed_on(name):
            content, hint = identify(name, raw, stated), hinted_format(name)
            head = content.head.strip(BLANK)
            is_json = hint in ("json", "jsonl") or (
                hint != "csv" and re.match(r'\{\s*"|\[\s*[{"\d\]-]', head)
            )
            if content.format == "npy":
                stem = Path(name).name.partition(".")[0]
                self._unnamed, rows = read_npy_column(stem, content.stream)
                yield from rows
            elif not content.is_text or (is_json and not re.match(r'\[\s*["\d-]', head)):
                with open_table(content, stated, ignore) as table:
                    self._decimal = table.decimal
                    yield from table.rows
            else:
                with TextFile(content.stream, content.encoding) as file:
                    if is_json:
                        self._unnamed = True
                        values = loads(file.piece(LONGEST_ROW).strip(BLANK).encode())
                        yield from (("", {LABEL: value}) for value in values)
                    else:
                        yield from self._text_rows(file, content.head, stated)

    def _text_rows(self, file: TextFile, head: str, stated: Overrides) -> Iterator[Row]:
        """As the embedding projector has it: several columns have a header, and one has none."""
        is_csv = ".csv" in Path(str(self.source).lower()).suffixes
        first = re.sub(r'"[^"]*"', "", re.split("[\r\n]", head, maxsplit=1)[0])
        names = re.split("[,;|]", first)
        is_named = is_csv or any(folded(name) in ID_NAMES[0] for name in names)
        self._is_tabbed = "\t" in first
        self._unnamed = not (self._is_tabbed or (len(names) > 1 and is_named))
        self._decimal = stated.decimal or "."
        if not self._unnamed:
            stated = replace(stated, format="csv", delimiter="\t" if self._is_tabbed else None)
            table = read_delimited(file, stated, ignore, gaps=True)
            self._decimal = table.decimal or "."
            yield from table.rows
            return
        name, blanks = self._heading or LABEL, 0
        for line in islice(file.lines(), self._heading is not None, None):
            if label := line.strip(BLANK):  # a blank line is a row with no label, but at the end
                if is_csv and re.fullmatch(r'"(?:[^"]|"")*"', label):
                    label = label[1:-1].replace('""', '"')
                yield from [("", {name: ""})] * blanks + [("", {name: label})]
            blanks = 0 if label else blanks + 1
