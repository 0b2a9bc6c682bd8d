"""Splits the lines of CSV into cells, and refuses quotation marks that would join rows.

Python's `csv` does the splitting, since it is strict and counts lines. pyarrow's reader drops a
stray quotation mark, or the rows after it, with no error, and DuckDB's is several times slower.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator

from ..cells import is_number, is_vector
from ..table import DamagedRow, FileError
from .decoding import LONGEST_ROW

Record = tuple[int, list[str] | DamagedRow]  # the line that it starts on, and its cells

# A list of numbers is set aside while its line is split. It is most of the line, and needs no
# quotes that way. No decoded text has a lone surrogate, so one can stand in its place.
_LIST = re.compile(r"\[(?=[-+\d.,;eE ]{32}|[-+\d.,;eE ]++])[^\]]*+]")
_HELD = "\ud800"


def split_rows(
    lines: Iterable[str], delimiter: str, quotes: bool | None, tally: Counter[str]
) -> Iterator[Record]:
    """Every row, with the space around its cells. `quotes` of None takes them, unless in doubt."""
    taken: list[str] = []
    lists: list[str] = []

    def hold(found: re.Match[str]) -> str:
        if '"' in (text := found[0]):
            return text
        lists.append(text)
        return _HELD

    def restored(text: str) -> str:
        return re.sub(_HELD, lambda _: lists.pop(0), text)

    def fed() -> Iterator[str]:
        for line in lines:
            taken.append(line := _LIST.sub(hold, line) if "[" in line else line)
            yield line

    csv.field_size_limit(LONGEST_ROW)
    quote = None if quotes is False else '"'
    reader = csv.reader(
        fed(), delimiter=delimiter, quotechar=quote, skipinitialspace=True, strict=True
    )
    while True:
        start = reader.line_num + 1
        try:
            row = next(reader, None)
        except csv.Error:  # space after a closing quote is forgiven
            tidy = re.sub(rf'"[ \xa0]+(?={re.escape(delimiter)}|\r?$)', '"', "".join(taken))
            try:
                (row,) = csv.reader([tidy], reader.dialect)
            except csv.Error:
                extent = f" in these {len(taken):,} lines" * (len(taken) > 1)
                reason = f"a quotation mark is unmatched{extent}. If it is text, give --no-quotes"
                yield start, DamagedRow(reason, restored("".join(taken)))
                row = None
        if not taken:
            return
        if len(taken) > 1:
            tally["continued"] += len(taken) - 1
            if row and quotes is None and any(_joins(row, at, delimiter) for at in range(len(row))):
                raise FileError(
                    f"lines {start} to {reader.line_num} could be one row with a quoted cell, or a "
                    "row each with quotation marks in its text. Say which: --quotes or --no-quotes"
                )
        if len(lists) == 1 and row and _HELD in row:
            row[row.index(_HELD)] = lists.pop()
        if row is not None:
            yield start, [restored(c) if _HELD in c else c for c in row] if lists else row
        taken.clear()


def _joins(row: list[str], at: int, delimiter: str) -> bool:
    """Whether the first and the last line of a cell would each make a row like this one."""
    if len(lines := row[at].replace("\r", "\n").split("\n")) == 1:
        return False
    first, last = row[:at] + lines[0].split(delimiter), lines[-1].split(delimiter) + row[at + 1 :]
    if not len(first) == len(last) == len(row) or is_vector(row[at]):
        return False
    pairs = [*zip(row[:at], last, strict=False), *zip(row[at + 1 :], first[at + 1 :], strict=True)]
    begins = all(other.strip() for _, other in pairs[:1])  # an indented line is no row
    for is_kind in (_is_list, is_number):
        if others := [other for cell, other in pairs if is_kind(cell)]:
            return any(map(is_kind, others)) or (begins and (delimiter == "\t" or not any(others)))
    return begins and (delimiter == "\t" or f"{delimiter} " not in row[at])  # as prose has it


def _is_list(cell: str) -> bool:
    return cell == _HELD or is_vector(cell)
