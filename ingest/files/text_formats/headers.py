"""Finds where a text table starts, and what its columns are called."""

from collections import Counter
from itertools import takewhile
from statistics import mode

from ..cells import float_of, is_number, is_vector
from ..records.names import ID_NAMES, folded, is_heading, is_usual_name, is_vector_name, mostly
from ..table import FileError

TOP_ROWS = 40  # a title and the header are looked for among these
_COMPARED_ROWS = 8


def is_data(row: list[str]) -> bool:
    """Whether a row holds a vector or several numbers, as a title or a header would not."""
    ends = row[:32] + row[32:][-8:]
    return sum(map(is_number, ends)) > 1 or any(map(is_vector, row))


def find_start(lines: list[tuple[int, list[str]]], header: bool | None) -> tuple[int, bool]:
    """The first row of the table, below any title, and whether that row is a header.

    Each row comes with the number of its line. Raises FileError if the header is in doubt.
    """
    rows = [row for _, row in lines[: TOP_ROWS + _COMPARED_ROWS]]
    data = [row for row in rows if is_data(row)] or rows
    width = max(Counter(map(_filled, data)).items(), key=lambda item: item[::-1])[0]
    wide = [at for at, row in enumerate(rows) if 2 * _filled(row) > width]
    has_vectors = any(map(_has_vector, rows))
    is_typed = _has_vector if has_vectors else lambda row: any(map(is_number, row))
    # Lines that lack what the table's rows have are a title, if usual names follow them.
    top = list(takewhile(lambda at: not is_typed(rows[at]), range(len(rows))))
    named = [at for at in top if at in wide and any(map(is_usual_name, rows[at]))]
    named = [at for at in named if not (is_data(rows[at]) and any(map(is_data, rows[:at])))]
    at = wide[0] if wide else 0
    if named and header is not False and (has_vectors or 2 * len(top) <= len(rows)):
        at = max(named, key=lambda at: _filled(rows[at]))
    elif rows[at][0][:2] == "# " and wide[1:] and _is_header(rows, wide[1]):
        at = wide[1]  # a comment; numpy.savetxt writes a header that way too
    if header is None and (header := _is_header(rows, at)) is None:
        start = ", ".join(cell[:20] for cell in rows[at][:4])
        raise FileError(
            f"line {lines[at][0]}, which begins {start!r}, could be the header or the first point. "
            "Say which with --header or --no-header"
        )
    # With no header, a row of mostly empty cells could be a point.
    full = (up for up in range(at) if len(rows[up]) == len(rows[at]) and not header)
    return next((up for up in full if _filled(rows[up]) > has_vectors), at), header


def _filled(row: list[str]) -> int:
    return len(row) - row.count("")


def _has_vector(row: list[str]) -> bool:
    return sum(map(_is_fraction, row[:64])) > 1 or any(map(is_vector, row))


def _is_header(rows: list[list[str]], at: int) -> bool | None:
    """A header has names where the rows below have vectors or numbers. None if it is in doubt."""
    if any(map(is_vector, row := rows[at])):
        return False
    below = [other[-len(row) :] for other in rows[at + 1 :] if len(other) - len(row) in (0, 1)]
    below = (list(filter(is_data, below)) or below)[:_COMPARED_ROWS]
    columns = [(cell, [*filter(None, rest)]) for cell, *rest in zip(row, *below, strict=True)]
    known, has_id = any(map(is_heading, row)), any(folded(cell) in ID_NAMES[0] for cell in row)
    numbers = list(filter(is_number, row))
    if over_vectors := [cell for cell, column in columns if mostly(is_vector, column)]:
        names = list(filter(_is_word, over_vectors))
        return True if names and (known or not numbers or is_vector_name(names[0])) else None
    typed = [(cell, column) for cell, column in columns if mostly(is_number, column)]
    names = [cell for cell, _ in typed if _is_word(cell)]
    if not numbers:
        is_prose = any(cell[-1:] == "." or (len(cell.split()) > 3 and not names) for cell in row)
        return True if (not is_prose) + known + min(len(names), 2) + has_id > 1 else None
    if any(map(_is_fraction, numbers)):
        return False
    if len(names) > 1 or any(map(is_heading, names)) or (has_id and not below):
        return True
    # Whole numbers are left. They are values, or names such as 0, 1, 2 and years.
    values = [v for cell, column in typed if is_number(cell) for v in column if is_number(v)]
    fractions = mostly(_is_fraction, values)
    is_plain = all(is_number(cell) or not cell or is_heading(cell) for cell in row)
    first = int(numbers[0] == "1" and (known or row[0] == "" or len(numbers) >= 8))
    if len(numbers) > 1 and numbers == [str(first + step) for step in range(len(numbers))]:
        goes_on = values[:1] == [str(first + len(numbers))]
        is_long = len(numbers) >= (3 if fractions else 8) and not goes_on
        return True if is_long or (is_plain and (fractions or len(numbers) < len(row))) else None
    sizes = list(map(float_of, numbers))
    rise = len(sizes) > 1 and sizes == sorted(set(sizes)) and sizes[0] >= 100
    if rise and values and max(map(abs, map(float_of, values))) < sizes[0] / 2:
        return True if has_id else None
    return None if names or (has_id and len(numbers) < len(row) - 1) else False


def _is_word(cell: str) -> bool:
    return not (cell.lower() in ("", "na", "n/a", "null", "none", "\\n") or is_number(cell))


def _is_fraction(cell: str) -> bool:
    return is_number(cell) and ("." in cell or "," in cell)


def header_names(header: list[str], data: list[list[str]], line: int) -> list[str]:
    """A name for each column, from the header on `line`. Raises FileError if one repeats."""
    names = [header[0].removeprefix("#").strip(), *header[1:]]  # as numpy.savetxt writes it
    if data and all(len(row) == len(names) + 1 and row[-1] for row in data):
        names.insert(0, "")  # R leaves the column of row names out of the header
    while len(names) > 1 and not names[-1] and not any(any(row[len(names) - 1 :]) for row in data):
        names.pop()
    names = [name if name or not at else f"column {at + 1}" for at, name in enumerate(names)]
    name, times = Counter(names).most_common(1)[0]
    if times > 1:
        raise FileError(f"line {line}: the header names {name!r} {times} times")
    return names


def invented_names(data: list[list[str]]) -> list[str]:
    """Names for a table with no header, from which its ids and dimensions will be detected."""
    width = mode(map(len, data))
    columns = list(map(list, zip(*(row for row in data if len(row) == width), strict=True)))
    while len(columns) > 1 and not any(columns[-1]):
        columns.pop()
    numeric = [mostly(is_number, column) for column in columns]
    fractions = [any(map(_is_fraction, column)) for column in columns[:9]]
    # Whole numbers in front of a vector or a text are ids, as is any text that does not repeat.
    leads = not numeric[0] or (not fractions[0] and (any(fractions) or not all(numeric)))
    has_ids = leads and len(set(columns[0])) == len(columns[0]) and len(columns) > 1
    has_ids = has_ids and not is_vector(columns[0][0])
    numeric[0] &= not has_ids
    dimensions = iter(range(1, len(columns) + 1))
    names = [
        f"number {next(dimensions)}" if is_numeric else f"column {place}"
        for place, is_numeric in enumerate(numeric, 1)
    ]
    return ["id", *names[1:]] if has_ids else names
