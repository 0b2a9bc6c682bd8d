"""CSV and TSV, as programs and spreadsheets write them."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from operator import itemgetter

from .. import cells
from ..table import DIMENSIONS, SAMPLE_ROWS, DamagedRow, Fields, Note, Overrides, Row, Table
from . import postgres_values
from .decoding import BLANK, FENCE, TextFile
from .headers import TOP_ROWS, find_start, header_names, invented_names, is_data
from .splitting import Record, split_rows

DELIMITERS = "\t;|,"  # on a tie the comma loses, since it also stands inside numbers and lists
HEAD_CHARACTERS = 1 << 19  # enough for several rows of the largest vectors
_SPACE = " \t\xa0\u202f\u3000"  # but not a line break, which is part of a quoted cell's text
_COMMENT = re.compile(rf"#(?:[ #].*|\D[^\s,]*)?|{FENCE.pattern}")
_TOTAL = re.compile(r"(grand )?totals?:?|sum(me)?:?", re.I)
_COPY_LINE = re.compile(r"(?:[^\\]++|\\[\\bfnrtvN.])*+")  # with only the escapes that COPY writes
_COPY_CELL = re.compile(r'(?:^|\t)(?:\\N|[tf]|\\\.|\{[^"\t ][^\t ]*})(?:[\t\r\n]|$)')


def read_delimited(text: TextFile, overrides: Overrides, note: Note, gaps: bool = False) -> Table:
    """Reads CSV, TSV or the text of COPY. With `gaps`, a line of only tabs is a row."""
    rest, head, size = text.lines(), [], 0
    while size < HEAD_CHARACTERS and (line := next(rest, "")):
        head.append(line)
        size += len(line)
    delimiter, quotes = overrides.delimiter, overrides.quotes
    if head and (declared := re.fullmatch(r'"?sep=(.)"?\s*', head[0])):  # Excel's hint
        delimiter, head[0] = delimiter or declared[1], "\n"
        text.tally.update(title=1, blank=-1)
    if overrides.format == "copy":
        delimiter = delimiter or "\t"
    delimiter = delimiter or max(DELIMITERS, key=lambda candidate: _fit(head, candidate))
    may_be_copy = delimiter == "\t" and overrides.format is None
    if overrides.format == "copy" or (may_be_copy and _is_copy(head, note)):
        records: Iterator[Record] = postgres_values.copy_rows(chain(head, rest), delimiter)
    else:
        if quotes is None and delimiter == "\t" and _is_unquoted(head, size >= HEAD_CHARACTERS):
            note("its quotation marks do not pair, so they are read as text (see --quotes)")
            quotes = False
        records = split_rows(chain(head, rest), delimiter, quotes, text.tally)
    return text_table(records, delimiter, overrides, note, text.tally, gaps and delimiter == "\t")


def text_table(
    records: Iterator[Record],
    delimiter: str,
    overrides: Overrides,
    note: Note,
    tally: Counter[str],
    gaps: bool = False,
) -> Table:
    """Finds the header and the decimal mark of rows of text. Tallies the lines that are no row."""

    def is_blank(row: list[str]) -> bool:
        return not ("".join(row).strip(BLANK) or (gaps and len(row) > 1))

    def filled() -> Iterator[Record]:
        for line, row in records:
            if isinstance(row, DamagedRow) or (row and row[0].strip(BLANK)) or not is_blank(row):
                yield line, row
            else:
                tally["blank"] += 1

    rest = filled()
    top = list(islice(rest, SAMPLE_ROWS))
    sound = [(line, _trimmed(row)) for line, row in top if isinstance(row, list)]
    if not sound:
        return Table((f"line {line}", row) for line, row in top if isinstance(row, DamagedRow))
    start, is_header = find_start(sound, overrides.header)
    first_line, first = sound[start]
    data = [row for _, row in sound[start + is_header :]]
    names = header_names(first, data, first_line) if is_header else invented_names(data)
    decimal = overrides.decimal or _decimal_mark(data, delimiter)
    tally.update(title=start, header=is_header)
    if start:
        note(f"the table starts on line {first_line}; what is above it is skipped")
    if not is_header:
        note("there is no header (see --header)")
    if decimal == ",":
        note("numbers have a decimal comma (see --decimal)")
    # A damaged row is a title only if it is one line, above a header.
    above = [(line, row) for line, row in top if line < first_line and isinstance(row, DamagedRow)]
    kept = [(n, row) for n, row in above if not is_header or len(row.text.splitlines()) > 1]
    tally["title"] += len(above) - len(kept)
    body = kept + [record for record in top if record[0] >= first_line + is_header]
    # Files that were joined repeat the header. Among rows of only text, it could be a row.
    is_typed = any(cells.is_number(cell) or cells.is_vector(cell) for r in data[:8] for cell in r)
    rows = _Rows(names, first if is_header and is_typed else [], tally)
    return Table(rows.of(chain(body, rest), note), decimal=decimal, narrow=rows.narrow)


class _Rows:
    def __init__(self, names: list[str], header: list[str], tally: Counter[str]) -> None:
        self._names, self._header, self._tally = names, header, tally
        self.narrow(names, ())

    def narrow(self, columns: Sequence[str], dimensions: Sequence[str]) -> None:
        places = {name: place for place, name in enumerate(self._names)}
        self._kept = [(name, places[name]) for name in columns if name in places]
        self._vector = itemgetter(*map(places.__getitem__, dimensions)) if dimensions else None

    def of(self, records: Iterator[Record], note: Note) -> Iterator[Row]:
        width, header, start = len(self._names), self._header, [*self._header, None][0]
        fields: Fields = {}
        for line, row in records:
            if isinstance(row, DamagedRow):
                yield f"line {line}", row
            elif row[0].strip(_SPACE) == start and _trimmed(row) == header:
                self._tally["header"] += 1
            elif len(row) == width or (len(row) > width and not "".join(row[width:]).strip()):
                fields = {name: row[place].strip(_SPACE) for name, place in self._kept}
                if self._vector:
                    fields[DIMENSIONS] = self._vector(row)
                yield f"line {line}", fields
            elif _COMMENT.fullmatch(text := ",".join(row).strip(BLANK)) and not is_data(row):
                self._tally["comment"] += 1
            else:
                has = f"it has {len(row)} cell{'s' * (len(row) != 1)}"
                yield f"line {line}", DamagedRow(f"{has} where the table has {width}", text)
        if _TOTAL.fullmatch(label := fields.get(self._names[0], "")):
            note(f"its last row, {label!r}, is read as a point. If it holds totals, delete it")


def _trimmed(row: list[str]) -> list[str]:
    return [cell.strip(_SPACE) for cell in row]


def _fit(head: list[str], delimiter: str) -> float:
    """How many of the first rows have one width, and, to break a tie, how many hold numbers."""
    best = 0.0
    for quotes in (True, False) if delimiter == "\t" else (True,):
        records = split_rows(filter(str.strip, head), delimiter, quotes, Counter())
        rows = [row for _, row in islice(records, TOP_ROWS)]
        scores: Counter[int] = Counter()
        for row in rows:
            if isinstance(row, list) and len(row) > 1:
                scores[len(row)] += 2 + is_data(row)
        best = max(best, max(scores.values(), default=0) / max(len(rows), 1))
    return max(best, 0.9) if delimiter == "\t" else best  # one column, if few rows have more


def _is_unquoted(head: list[str], is_cut: bool) -> bool:
    """Plain TSV has no quoting, so its texts may begin with a quotation mark."""

    def misfits(quotes: bool) -> int:
        rows = [row for _, row in split_rows(head, "\t", quotes, Counter())]
        rows = rows[: len(rows) - is_cut]  # the head may end inside a cell
        widths = Counter(len(row) for row in rows if isinstance(row, list))
        return len(rows) - max(widths.values(), default=0)

    return misfits(False) < misfits(True)


def _is_copy(head: list[str], note: Note) -> bool:
    """Whether tabbed lines have backslashes, only as COPY writes them, and Postgres' values."""
    escaped = [line for line in head if "\\" in line]
    if not escaped or not all(map(_COPY_LINE.fullmatch, escaped)):
        return False
    if any(map(_COPY_CELL.search, head)) and not re.search(r'(?m)(?:^|\t)"[\[{]', "".join(head)):
        note("it is read as the text of Postgres' COPY, with its escapes (see --format)")
        return True
    if re.search(r"\\[\\nrt]", "".join(escaped)):
        note("backslashes are kept as written. If Postgres' COPY wrote them, give --format copy")
    return False


def _decimal_mark(data: list[list[str]], delimiter: str) -> str:
    marks = [Counter(map(cells.decimal_mark_of, row[:64])) for row in data]
    commas, points = (sum(row[mark] for row in marks) for mark in ",.")
    # Where commas part the cells, one quoted "1,2" a row is more likely a list than a number.
    plausible = delimiter != "," or any(row[","] > 1 for row in marks)
    return "," if commas > points and plausible else "."
