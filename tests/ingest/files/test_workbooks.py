"""A sheet of a workbook gives the points that its CSV would."""

from datetime import date, datetime
from pathlib import Path

import openpyxl
import pytest

from orthoplex.ingest.files.table import FileError

from ..samples import IDS, NUMBERED, POINTS, VECTORS, list_rows, load, read, saved, wide_rows, write


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


@pytest.mark.parametrize("name", ["a.xlsx", "download"])
@pytest.mark.parametrize("above", [[], [[], ["Films, as of May"], []]])
@pytest.mark.parametrize("rows", [list_rows(), wide_rows()], ids=["list", "wide"])
def test_the_sheet_that_has_vectors_is_loaded(name, above, rows):
    content = workbook(notes=[["Made by a script"]], points=above + rows)
    assert read(Path(name), content) == POINTS


def test_two_such_sheets_take_a_flag():
    content = workbook(old=list_rows(), new=VECTORS.tolist())
    with pytest.raises(FileError, match=r"'old', 'new' .* --records"):
        read(Path("a.xlsx"), content)
    assert read(Path("a.xlsx"), content, records="New") == NUMBERED


def test_typed_cells():
    rows = [
        [],
        ["id", "vector", "day", "at"],
        [7, "[1.5]", date(2024, 2, 29), datetime(2024, 2, 29, 8, 30)],
        [9007199254740993, "[1.5]"],
    ]
    point, reject = read(Path("a.xlsx"), workbook(a=rows))
    assert point == ("7", [1.5], {"day": "2024-02-29", "at": "2024-02-29T08:30:00"})
    assert reject.startswith("line 4: the id 9.00719925474099E+15 has lost digits")


def test_a_workbook_of_metadata():
    beside = write(Path("m.xlsx"), workbook(a=[["id", "n"], *([id, 5] for id in IDS)]))
    points = load(write(Path("v.xlsx"), workbook(a=VECTORS.tolist())), metadata=[beside])
    assert points == [(id, vector, {"n": 5}) for id, vector, _ in POINTS]
