"""CSV and TSV, as programs and spreadsheets write them."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from statistics import mode

from . import cells
from .columns import is_known
from .table import SAMPLE_ROWS, Damaged, FileError, Note, Overrides, Row, Table
from .text import BLANK, LONGEST_ROW, Text

DELIMITERS = "\t;|,"  # on a tie the comma loses, since it also stands inside numbers and lists
HEAD_CHARACTERS = 1 << 19  # enough for several rows of the largest vectors
TOP_ROWS = 40  # a title and the header are looked for among these

Record = tuple[int, list[str] | Damaged]  # the line that it starts on, and its cells


def read_delimited(text: Text, overrides: Overrides, note: Note) -> Table:
    csv.field_size_limit(LONGEST_ROW)
    lines = iter(text)
    head, size = [], 0
    while size < HEAD_CHARACTERS and (line := next(lines, "")):
        head.append(line)
        size += len(line)

    delimiter = overrides.delimiter
    if head and (declared := re.fullmatch(r'"?sep=(.)"?\s*', head[0])):  # Excel's hint
        delimiter, head[0] = delimiter or declared[1], "\n"
    delimiter, quoted = _dialect(head, delimiter)
    records = _records(chain(head, lines), delimiter, quoted)
    top = list(islice(records, SAMPLE_ROWS))
    sound = [(line, row) for line, row in top if isinstance(row, list)]
    if not sound:
        return Table(_rows(iter(top), [], []))

    start, is_header = _start([row for _, row in sound], overrides.header)
    first_line, first = sound[start]
    data = [row for _, row in sound[start + is_header :]]
    names = _header_names(first, data, first_line) if is_header else _invented_names(data)
    decimal = overrides.decimal or _decimal_mark(data, delimiter)
    if first_line > top[0][0]:
        note(f"the table starts on line {first_line}; what is above it is skipped")
    if not is_header:
        note("there is no header (see --header)")
    if decimal == ",":
        note("numbers have a decimal comma (see --decimal)")
    body = (record for record in chain(top, records) if record[0] >= first_line)
    return Table(_rows(body, names, first if is_header else []), decimal=decimal)


def _records(lines: Iterable[str], delimiter: str, quoted: bool) -> Iterator[Record]:
    """The rows that are not blank, with the space around each cell removed."""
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
            row = list(map(str.strip, next(reader)))
        except StopIteration:
            return
        except csv.Error as error:
            yield start, _misquoted("".join(recent), delimiter, error)
        else:
            if any(cell.strip(BLANK) for cell in row):
                yield start, row


def _misquoted(text: str, delimiter: str, error: csv.Error) -> list[str] | Damaged:
    """Forgives space after a closing quote. Any other stray quote would garble the cells."""
    tidy = re.sub(rf'"[ \xa0]+(?={re.escape(delimiter)}|$)', '"', text)
    try:
        (row,) = csv.reader([tidy], delimiter=delimiter, skipinitialspace=True, strict=True)
    except csv.Error:
        spanned = text.rstrip("\n").count("\n") + 1
        extent = f" in these {spanned:,} lines" if spanned > 1 else ""
        return Damaged(f"a quotation mark is unmatched{extent} ({error})", text)
    return list(map(str.strip, row))


def _is_data(row: list[str]) -> bool:
    return sum(map(cells.is_number, row[:32] + row[32:][-8:])) > 1 or any(map(cells.is_vector, row))


def _dialect(head: list[str], delimiter: str | None) -> tuple[str, bool]:
    """The delimiter and quoting under which most of the head's rows are data of one width."""

    def fit(dialect: tuple[str, bool]) -> float:
        rows = [row for _, row in islice(_records(head, *dialect), TOP_ROWS)]
        widths = Counter(len(row) for row in rows if isinstance(row, list) and _is_data(row))
        widths.pop(1, None)
        return max(widths.values(), default=0) / max(len(rows), 1)

    dialects = [(candidate, True) for candidate in delimiter or DELIMITERS]
    best = max(dialects, key=fit)
    unquoted = ("\t", False)  # plain TSV has no quoting, so a text may begin with a quotation mark
    if delimiter in (None, "\t") and fit(unquoted) > fit(best):
        damaged = (row for _, row in _records(head, "\t", True) if isinstance(row, Damaged))
        if any("\t" in row.text.partition("\n")[0].lstrip('"') for row in damaged):
            return unquoted
    if fit(best) == 0 and delimiter is None:  # one column, or nothing that looks like a vector
        first = next((line for line in head if line.strip(BLANK)), "")
        outside = re.sub(r'"[^"]*"|\[[^]]*]', "", first)
        return max(DELIMITERS, key=outside.count), True
    return best


def _filled(row: list[str]) -> int:
    return len(row) - row.count("")


def _counts_up(row: list[str]) -> bool:
    """Whether a row's numbers are 0, 1, 2 and so on, as in the header of an unnamed data frame."""
    counted = [cell for cell in row if cells.is_number(cell)]
    from_one = len(counted) >= 8 or row[0] == "" or is_known(row[0])
    first = 1 if from_one and counted[:1] == ["1"] else 0
    return len(counted) > 1 and counted == [str(first + step) for step in range(len(counted))]


def _start(rows: list[list[str]], header: bool | None) -> tuple[int, bool]:
    """The first row of the table, below any title, and whether that row is a header."""
    width = mode(map(_filled, [row for row in rows if _is_data(row)] or rows))
    wide = [at for at, row in enumerate(rows[:TOP_ROWS]) if 2 * _filled(row) > width] or [0]
    above = []
    for at, row in enumerate(rows[:TOP_ROWS]):
        if at in wide and (header is not False and _counts_up(row)):
            return at, True
        if _is_data(row) and at in wide:
            break
        above.append(at)
    first_data = len(above)
    known = [at for at in above if sum(map(is_known, rows[at])) >= 1 and _filled(rows[at]) > 1]
    full = [at for at in above if at in wide]
    if header is not False and (known or full):
        # Below a header with no telling name, the first rows may be data whose vectors are bad.
        return max(known or full, key=lambda at: _filled(rows[at])), True
    return (wide[0] if header is False else min(first_data, len(rows) - 1)), bool(header)


def _header_names(header: list[str], data: list[list[str]], line: int) -> list[str]:
    names = [header[0].removeprefix("#").strip(), *header[1:]]  # as numpy.savetxt writes it
    one_more = data and all(len(row) == len(names) + 1 and row[-1] for row in data)
    if one_more and not any("[" in cell and "]" not in cell for cell in data[0]):
        names.insert(0, "")  # R leaves the column of row names out of the header
    while len(names) > 1 and not names[-1] and not any(any(row[len(names) - 1 :]) for row in data):
        names.pop()
    for place, name in enumerate(names):
        if place and not name:
            names[place] = f"column {place + 1}"
    name, times = Counter(names).most_common(1)[0]
    if times > 1:
        raise FileError(f"line {line}: the header names {name!r} {times} times")
    return names


def _invented_names(data: list[list[str]]) -> list[str]:
    width = mode(map(len, data))
    columns = list(zip(*(row for row in data if len(row) == width), strict=True))
    while len(columns) > 1 and not any(columns[-1]):
        columns.pop()
    numeric = [2 * sum(map(cells.is_number, column)) >= len(column) for column in columns]
    fractions = [any(map(_is_fraction, column)) for column in columns[:9]]
    # Whole numbers in front of fractions are ids, as is any text that does not repeat.
    leads = any(fractions[1:]) and not fractions[0] if numeric[0] else len(columns) > 1
    has_ids = leads and len(set(columns[0])) == len(columns[0])
    has_ids = has_ids and not cells.is_vector(columns[0][0])
    numeric[0] &= not has_ids
    names = [f"column {place + 1}" for place in range(len(columns))]
    for dimension, place in enumerate(place for place in range(len(columns)) if numeric[place]):
        names[place] = f"number {dimension + 1}"
    return ["id", *names[1:]] if has_ids else names


def _is_fraction(cell: str) -> bool:
    return cells.is_number(cell) and ("." in cell or "," in cell)


def _decimal_mark(data: list[list[str]], delimiter: str) -> str:
    marks = [Counter(map(cells.decimal_mark_of, row[:64])) for row in data]
    commas, points = (sum(row[mark] for row in marks) for mark in ",.")
    # Where commas part the cells, one quoted "1,2" a row is more likely a list than a number.
    plausible = delimiter != "," or any(row[","] > 1 for row in marks)
    return "," if commas > points and plausible else "."


def _rows(records: Iterator[Record], names: list[str], header: list[str]) -> Iterator[Row]:
    width = len(names)
    for line, row in records:
        place = f"line {line}"
        if isinstance(row, Damaged):
            yield place, row
        elif row == header or (row[0][:1] == "#" and not _is_data(row) and _filled(row) < width):
            continue  # a comment, or the header, which files that were joined repeat
        elif len(row) < width or any(row[width:]):
            reason = f"it has {len(row)} cell{'s' * (len(row) != 1)} where the table has {width}"
            yield place, Damaged(reason, ",".join(row))
        else:
            yield place, dict(zip(names, row, strict=False))
