"""CSV and TSV, as programs and spreadsheets write them."""

import csv
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from .. import cells
from ..table import SAMPLE_ROWS, DamagedRow, Note, Overrides, Row, Table
from . import postgres_values
from .decoding import BLANK, FENCE, LONGEST_ROW, TextFile
from .headers import TOP_ROWS, filled_cells, find_start, header_names, invented_names, is_data

DELIMITERS = "\t;|,"  # on a tie the comma loses, since it also stands inside numbers and lists
HEAD_CHARACTERS = 1 << 19  # enough for several rows of the largest vectors
_TOTAL = re.compile(r"(grand )?totals?:?|sum(me)?:?", re.I)
_SPACE = " \t\xa0\u202f\u3000"
_COPY_LINE = re.compile(r"(?:[^\\]++|\\[\\bfnrtvN.])*+")  # with only the escapes that COPY writes
_COPY_CELL = re.compile(r'(?:^|\t)(?:\\N|[tf]|\\\.|\{[^"\t ][^\t ]*})(?:[\t\r\n]|$)')
_QUOTED_LIST = re.compile(r'(?:^|\t)"[\[{]')  # which is CSV's way
_COPY_ESCAPE = re.compile(r"\\[\\nrt]")

CsvRow = tuple[int, list[str] | DamagedRow]  # the line that it starts on, and its cells


def read_delimited(text: TextFile, overrides: Overrides, note: Note) -> Table:
    """Reads CSV, TSV or the text of COPY, and detects its delimiter, header and decimal mark."""
    text.keep_line_ends()  # for those inside a quoted cell
    lines = iter(text)
    head, size = [], 0
    while size < HEAD_CHARACTERS and (line := next(lines, "")):
        head.append(line)
        size += len(line)

    delimiter = overrides.delimiter
    if head and (declared := re.fullmatch(r'"?sep=(.)"?\s*', head[0])):  # Excel's hint
        delimiter, head[0] = delimiter or declared[1], "\n"
    if overrides.format == "copy":
        delimiter = delimiter or "\t"
        records = _copy_records(chain(head, lines), delimiter)
    else:
        delimiter, quoted = _dialect(head, delimiter)
        if delimiter == "\t" and overrides.format is None and _is_copy(head, note):
            records = _copy_records(chain(head, lines), delimiter)
        else:
            records = csv_records(chain(head, lines), delimiter, quoted)
    top = list(islice(records, SAMPLE_ROWS))
    sound = [(line, row) for line, row in top if isinstance(row, list)]
    if not sound:
        return Table(_rows(iter(top), [], []))

    start, is_header = find_start(sound, overrides.header)
    first_line, first = sound[start]
    data = [row for _, row in sound[start + is_header :]]
    names = header_names(first, data, first_line) if is_header else invented_names(data)
    decimal = overrides.decimal or _decimal_mark(data, delimiter)
    if first_line > top[0][0]:
        note(f"the table starts on line {first_line}; what is above it is skipped")
    if not is_header:
        note("there is no header (see --header)")
    if decimal == ",":
        note("numbers have a decimal comma (see --decimal)")
    body = (record for record in chain(top, records) if record[0] >= first_line + is_header)
    rows = _rows(_without_totals(body, data, note), names, first if is_header else [])
    return Table(rows, decimal=decimal)


def _is_copy(head: list[str], note: Note) -> bool:
    """Whether tabbed lines have backslashes, only as COPY writes them, and Postgres' values."""
    escaped = [line for line in head if "\\" in line]
    if not escaped or not all(map(_COPY_LINE.fullmatch, escaped)):
        return False
    if any(map(_COPY_CELL.search, head)) and not any(map(_QUOTED_LIST.search, head)):
        note("it is read as the text of Postgres' COPY, with its escapes (see --format)")
        return True
    if any(map(_COPY_ESCAPE.search, escaped)):
        note("backslashes are kept as written. If Postgres' COPY wrote them, give --format copy")
    return False


def _copy_records(lines: Iterable[str], delimiter: str) -> Iterator[CsvRow]:
    for number, line in enumerate(lines, 1):
        if line.strip(BLANK) not in ("", postgres_values.END_OF_COPY):
            row = postgres_values.copy_cells(line.rstrip("\r\n"), delimiter)
            yield number, [cell or "" for cell in row]


def _trimmed(row: list[str]) -> list[str]:
    """A line break at the edge of a quoted cell is part of its text."""
    return [cell.strip(_SPACE) for cell in row]


def csv_records(lines: Iterable[str], delimiter: str, quoted: bool) -> Iterator[CsvRow]:
    """The rows that are not blank, with the space around each cell removed."""
    csv.field_size_limit(LONGEST_ROW)
    recent: list[str] = []

    def remembered() -> Iterator[str]:
        for line in lines:
            recent.append(line)
            yield line

    quote = '"' if quoted else None
    reader = csv.reader(
        remembered(), delimiter=delimiter, quotechar=quote, skipinitialspace=True, strict=True
    )
    while True:
        start = reader.line_num + 1
        recent.clear()
        try:
            row = next(reader)
        except StopIteration:
            return
        except csv.Error as error:
            yield start, _misquoted("".join(recent), delimiter, error)
        else:
            row = _trimmed(row) if len(recent) > 1 else list(map(str.strip, row))
            if delimiter == "," and "[" in recent[0]:
                row = _with_lists_joined(row)
            if any(cell.strip(BLANK) for cell in row) and not FENCE.fullmatch(recent[0].strip()):
                yield start, row


def _with_lists_joined(row: list[str]) -> list[str]:
    """Mends a list of numbers that was printed without quotes, and so was cut at its commas."""
    joined: list[str] = []
    opened = None
    for cell in row:
        joined.append(cell)
        if cell[:1] == "[" and cells.is_number(cell[1:]):
            opened = len(joined) - 1
        elif opened is not None and not cells.is_number(cell):
            if cell[-1:] == "]" and cells.is_number(cell[:-1]):
                joined[opened:] = [", ".join(joined[opened:])]
            opened = None
    return joined


def _misquoted(text: str, delimiter: str, error: csv.Error) -> list[str] | DamagedRow:
    """Forgives space after a closing quote. Any other stray quote would garble the cells."""
    tidy = re.sub(rf'"[ \xa0]+(?={re.escape(delimiter)}|\r?$)', '"', text)
    try:
        (row,) = csv.reader([tidy], delimiter=delimiter, skipinitialspace=True, strict=True)
    except csv.Error:
        spanned = len(re.split(r"\r\n?|\n", text.rstrip("\r\n")))
        extent = f" in these {spanned:,} lines" if spanned > 1 else ""
        return DamagedRow(f"a quotation mark is unmatched{extent} ({error})", text)
    return _trimmed(row)


def _dialect(head: list[str], delimiter: str | None) -> tuple[str, bool]:
    """The delimiter and quoting under which most of the head's rows are data of one width."""

    def fit(dialect: tuple[str, bool]) -> float:
        rows = [row for _, row in islice(csv_records(head, *dialect), TOP_ROWS)]
        widths = Counter(len(row) for row in rows if isinstance(row, list) and is_data(row))
        widths.pop(1, None)
        return max(widths.values(), default=0) / max(len(rows), 1)

    dialects = [(candidate, True) for candidate in delimiter or DELIMITERS]
    best = max(dialects, key=fit)
    unquoted = ("\t", False)  # plain TSV has no quoting, so a text may begin with a quotation mark
    if delimiter in (None, "\t") and fit(unquoted) > fit(best):
        damaged = (row for _, row in csv_records(head, "\t", True) if isinstance(row, DamagedRow))
        if any("\t" in re.split("[\r\n]", row.text)[0].lstrip('"') for row in damaged):
            return unquoted
    if fit(best) == 0 and delimiter is None:  # one column, or nothing that looks like a vector
        first = next((line for line in head if line.strip(BLANK)), "")
        outside = re.sub(r'"[^"]*"|\[[^]]*]', "", first)
        return max(DELIMITERS, key=outside.count), True
    return best


def _decimal_mark(data: list[list[str]], delimiter: str) -> str:
    marks = [Counter(map(cells.decimal_mark_of, row[:64])) for row in data]
    commas, points = (sum(row[mark] for row in marks) for mark in ",.")
    # Where commas part the cells, one quoted "1,2" a row is more likely a list than a number.
    plausible = delimiter != "," or any(row[","] > 1 for row in marks)
    return "," if commas > points and plausible else "."


def _without_totals(
    records: Iterator[CsvRow], data: list[list[str]], note: Note
) -> Iterator[CsvRow]:
    """Drops a row that is labelled as a total, if its last number is the sum of those above."""
    numeric = [place for row in data[:1] for place, cell in enumerate(row) if cells.is_number(cell)]
    place = numeric[-1] if numeric else 0
    total, rows = 0.0, 0
    for line, row in records:
        if place and isinstance(row, list) and place < len(row) and cells.is_number(row[place]):
            value = cells.float_of(row[place])
            if rows > 1 and _TOTAL.fullmatch(row[0]) and math.isclose(value, total, abs_tol=0.01):
                note(f"line {line} is a row of totals, and is skipped")
                continue
            total, rows = total + value, rows + 1
        yield line, row


def _rows(records: Iterator[CsvRow], names: list[str], header: list[str]) -> Iterator[Row]:
    width = len(names)
    for line, row in records:
        place = f"line {line}"
        if isinstance(row, DamagedRow):
            yield place, row
        elif row == header or (
            row[0][:1] == "#" and not is_data(row) and filled_cells(row) < width
        ):
            continue  # a comment, or the header, which files that were joined repeat
        elif len(row) < width or any(row[width:]):
            reason = f"it has {len(row)} cell{'s' * (len(row) != 1)} where the table has {width}"
            yield place, DamagedRow(reason, ",".join(row))
        else:
            yield place, dict(zip(names, row, strict=False))
