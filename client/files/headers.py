"""Finds where a text table starts, and what its columns are called."""

from collections import Counter
from statistics import mode

from . import cells
from .columns import is_usual_name
from .table import FileError

TOP_ROWS = 40  # a title and the header are looked for among these


def is_data(row: list[str]) -> bool:
    """Whether a row holds a vector or several numbers, as a title or a header would not."""
    return sum(map(cells.is_number, row[:32] + row[32:][-8:])) > 1 or any(map(cells.is_vector, row))


def filled_cells(row: list[str]) -> int:
    """How many of a row's cells are not empty."""
    return len(row) - row.count("")


def _counts_up(row: list[str]) -> bool:
    """Whether a row's numbers are 0, 1, 2 and so on, as in the header of an unnamed data frame."""
    counted = [cell for cell in row if cells.is_number(cell)]
    from_one = len(counted) >= 8 or row[0] == "" or is_usual_name(row[0])
    first = 1 if from_one and counted[:1] == ["1"] else 0
    return len(counted) > 1 and counted == [str(first + step) for step in range(len(counted))]


def find_start(rows: list[list[str]], header: bool | None) -> tuple[int, bool]:
    """The first row of the table, below any title, and whether that row is a header."""
    width = mode(map(filled_cells, [row for row in rows if is_data(row)] or rows))
    wide = [at for at, row in enumerate(rows[:TOP_ROWS]) if 2 * filled_cells(row) > width] or [0]
    above = []
    for at, row in enumerate(rows[:TOP_ROWS]):
        if at in wide and (header is not False and _counts_up(row)):
            return at, True
        if is_data(row) and at in wide:
            break
        above.append(at)
    first_data = len(above)
    known = [at for at in above if any(map(is_usual_name, rows[at])) and filled_cells(rows[at]) > 1]
    full = [at for at in above if at in wide]
    if header is not False and (known or full):
        # Below a header with no telling name, the first rows may be data whose vectors are bad.
        return max(known or full, key=lambda at: filled_cells(rows[at])), True
    return (wide[0] if header is False else min(first_data, len(rows) - 1)), bool(header)


def header_names(header: list[str], data: list[list[str]], line: int) -> list[str]:
    """A name for each column, from the header on `line`. Raises FileError if one repeats."""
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


def invented_names(data: list[list[str]]) -> list[str]:
    """Names for a table with no header, from which its ids and dimensions will be detected."""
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
