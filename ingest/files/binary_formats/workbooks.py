"""Excel's and LibreOffice's workbooks. A sheet is read as its CSV would be."""

from collections import Counter
from dataclasses import replace
from datetime import date, time, timedelta
from typing import IO, Any

from ..records.names import column_named, only
from ..table import FileError, Note, Overrides, Table, extra
from ..text_formats.delimited import text_table
from ..text_formats.headers import TOP_ROWS, is_data


def read_workbook(stream: IO[bytes], overrides: Overrides, note: Note) -> Table:
    """Reads the sheet that `overrides` names, or else the only one with rows of data."""
    calamine = extra("python_calamine")
    try:
        book = calamine.CalamineWorkbook.from_filelike(stream)
        names = book.sheet_names
        if overrides.records is not None:
            names = [column_named(overrides.records, names, "--records", "sheets")]
        sheets = {name: book.get_sheet_by_name(name) for name in names}
    except calamine.CalamineError as error:
        raise FileError(f"it cannot be read as a workbook: {error}") from None
    if not (names := [name for name in names if sheets[name].start]):
        return Table(iter(()))
    tops = {name: sheets[name].to_python(nrows=TOP_ROWS) for name in names}
    with_data = [n for n in names if any(is_data(list(map(_text, row))) for row in tops[n])]
    name = only(names if overrides.no_vectors else with_data or names, "points", "--records")
    if len(names) > 1:
        note(f"only the sheet {name!r} is read (see --records)")
    (above, _), rows = sheets[name].start, sheets[name].to_python()
    tally = Counter(total=above + len(rows), blank=above)
    records = ((line, list(map(_text, row))) for line, row in enumerate(rows, above + 1))
    return replace(text_table(records, "\t", overrides, note, tally), tally=tally)


def _text(value: Any) -> str:
    if isinstance(value, float) and value.is_integer():  # a cell keeps only 15 digits
        return str(int(value)) if abs(value) < 1e15 else f"{value:.14E}"
    if isinstance(value, timedelta):
        return str(value.total_seconds())
    return value.isoformat() if isinstance(value, date | time) else str(value)
