"""A text table's header is told from its data, and each column has one type."""

import io
from pathlib import Path

import pytest

from orthoplex.ingest.files.points import Reject
from orthoplex.ingest.files.table import SAMPLE_ROWS, FileError

from ..samples import load, piped, read, table, write

U, V = [0.5, -1.25], [2.5, 0.75]
TABLES = {
    "years in the header": (
        [["id", "name", 1999, 2000, "embedding"], ["p", "x", 7, 8, U], ["q", "y", 9, 10, V]],
        [
            ("p", U, {"name": "x", "1999": 7, "2000": 8}),
            ("q", V, {"name": "y", "1999": 9, "2000": 10}),
        ],
    ),
    "years in the header, and no rows": ([["id", "name", 1999, 2000, "embedding"]], []),
    "one row, whose id is a column's name": ([["id", *U]], [("id", U, {})]),
    "fractions in the header": (
        [["sku", 0.5, 0.9, "vec"], ["p", 1, 2, U]],
        [("0", U, {"sku": "p", "0.5": 1, "0.9": 2})],
    ),
    "years beside a column a dimension": (
        [["who", 1999, 2005, "e0", "e1"], ["p", 7, 8, *U]],
        [("0", U, {"who": "p", "1999": 7, "2005": 8})],
    ),
    "years as dimensions": (
        [["id", 1999, 2000], ["p", *U], ["q", *V]],
        [("p", U, {}), ("q", V, {})],
    ),
    "a first row that counts up": (
        [["id", "class", "embedding"], [0, 1, U], [1, 1, V]],
        [("0", U, {"class": 1}), ("1", V, {"class": 1})],
    ),
    "a first vector that counts up": (
        [["name", "d0", "d1"], ["p", 0, 1], ["q", *V]],
        [("0", [0, 1], {"name": "p"}), ("1", V, {"name": "q"})],
    ),
    "no header, and a first row that counts up": (
        [[0, 1, U], [5, 1, V]],
        [("0", U, {"number 1": 1}), ("5", V, {"number 1": 1})],
    ),
    "no header, and a first word that is a column's name": (
        [["id", *U], ["key", *V]],
        [("id", U, {}), ("key", V, {})],
    ),
    "a code after numbers, and Postgres' values": (
        [
            ["id", "ok", "tags", "code", "at", "note", "embedding"],
            ["p", "t", '{a,"b c"}', 12, "2024-02-29 08:00:00+00", "\\N", U],
            ["q", "f", "{}", "B-7", "2024-02-29 08:00:00.25-03:30", "hi", V],
        ],
        [
            (
                "p",
                U,
                {"ok": True, "tags": ["a", "b c"], "code": "12", "at": "2024-02-29T08:00:00+00:00"},
            ),
            (
                "q",
                V,
                {
                    "ok": False,
                    "tags": [],
                    "code": "B-7",
                    "at": "2024-02-29T08:00:00.25-03:30",
                    "note": "hi",
                },
            ),
        ],
    ),
    "line breaks in quoted cells": (
        [["id", "text", "embedding"], ["p", "1\r\n2\n3\r4", U], ["é", "\nend\r\n", V]],
        [("p", U, {"text": "1\r\n2\n3\r4"}), ("é", V, {"text": "\nend\r\n"})],
    ),
}


@pytest.mark.parametrize(
    ("delimiter", "end", "encoding"),
    [
        (",", "\n", "utf-8"),
        (";", "\r\n", "utf-8"),
        ("\t", "\r\n", "utf-16"),
        ("|", "\r", "utf-8-sig"),
    ],
)
@pytest.mark.parametrize("name", TABLES)
def test_a_table_loads_alike_however_it_is_saved(tmp_path, name, delimiter, end, encoding):
    rows, points = TABLES[name]
    text = "".join(table([row], delimiter=delimiter)[:-1] + end for row in rows)
    assert read(tmp_path / "a.csv", text.encode(encoding)) == points


@pytest.mark.parametrize(
    ("text", "with_header", "without"),
    [
        ("0,1,2\n3,4,5\n6,7,8\n", 2, 3),
        ("0,1,2\n5,5,5\n", 1, 2),
        ("a,0,1\nb,0.5,0.25\n", 1, 2),
        ("0,1\n1,0\n1,1\n", 2, 3),
        ("sample,400,401,402\ns,0.5,0.25,1.5\n", 1, 2),
        ('who,1999,2000,ada\np,1,2,"[1.5, 2]"\nq,1,2,"[1.5, 3]"\n', 2, 3),
        ('p,red,\nq,blue,"[1.5, 2]"\nr,tan,"[1.5, 3]"\n', 2, 3),
    ],
)
def test_a_first_row_in_doubt_takes_a_flag(tmp_path, text, with_header, without):
    with pytest.raises(FileError, match=r"line 1, .* --header or --no-header"):
        read(tmp_path / "a.csv", text)
    assert len(read(tmp_path / "a.csv", text, header=True)) == with_header
    assert len(read(tmp_path / "a.csv", text, header=False)) == without


def column(*cells):
    return table([["vector", "c"], *(["[1.5]", cell] for cell in cells)])


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["f", "m", "f"], None),
        (["f", "f"], None),
        (["t", "f"], [True, False]),
        (["T", "F"], None),
        (["True", "true"], None),
        (["3.1", "3.10", "3.9"], None),
        (["1", "1.0"], None),
        (["1000", "1e+3"], None),
        (["0.1", "0.10000000000000000001"], None),
        (["1", "inf", "-inf"], None),
        (["inf", "1"], [None, 1]),
        (["2.50", "3.10", "3.10", "4"], [2.5, 3.1, 3.1, 4]),
        (["0.0", "-0.0", "1e-05"], [0, 0, 1e-5]),
        (["1", "2", "3", "true"], None),
        (["2024-02-29 08:00:00", "2024-02-29 08:00:00+01:00"], None),
        (["2024-02-29 08:00:00+01:00"], None),
        (["{3F2504E0-4F89-11D3-9A0C-0305E82C3301}"], None),
        (["{a,b", "{a}"], None),
        (["[1] # a note"], None),
        (["{3,1,3}", "{NULL,2.5}", "\\N"], [[3, 1, 3], [None, 2.5], None]),
        (["{1,2}", "{1,x}"], [["1", "2"], ["1", "x"]]),
        (["{{t,f},{f,f}}"], [[[True, False], [False, False]]]),
        (['{"b \\"c\\"","NULL",""}', "[0:0]={é}"], [['b "c"', "NULL", ""], ["é"]]),
        (["{}", '{"a": 1}'], [{}, {"a": 1}]),
        (["{'a': 1}", "['b']"], [{"a": 1}, ["b"]]),
    ],
)
def test_a_column_has_the_type_that_fits_all_its_cells(tmp_path, cells, values):
    found = [metadata.get("c") for _, _, metadata in read(tmp_path / "a.csv", column(*cells))]
    assert found == (values or cells)


LATE = [*map(str, range(SAMPLE_ROWS + 50)), "B-7"]


def test_a_late_cell_decides_the_type_of_the_first():
    notes = []
    points = load(write(Path("a.csv"), column(*LATE)), note=notes.append)
    assert [metadata["c"] for _, _, metadata in points] == LATE
    assert notes == ["'c' is all text, since it has cells such as 'B-7'"]
    sparse = read(Path("a.csv"), column(*[""] * len(LATE), 5))
    assert sparse[-1][2] == {"c": 5}


@pytest.mark.parametrize("last", ["7.50", "11000.50"])
def test_numbers_that_would_be_one_are_kept_apart_however_late(last):
    cells = [*(f"{whole}.5" for whole in range(12_000)), last]
    assert [metadata["c"] for _, _, metadata in read(Path("a.csv"), column(*cells))] == cells
    with piped(io.BytesIO(column(*cells).encode())) as opened:
        (reject,) = (point for point in opened.points if isinstance(point, Reject))
    assert "would be one value. To keep the column as text, give --text-column" in reject.reason


@pytest.mark.parametrize("printed", ["{:.2f}", "{!r}", "{:g}"])
def test_many_numbers_that_are_printed_alike_stay_numbers(printed):
    values = [quarters / 4 for quarters in range(12_000)]
    points = read(Path("a.csv"), column(*map(printed.format, values)))
    assert [metadata["c"] for _, _, metadata in points] == values


def test_a_column_has_one_type_in_all_the_files():
    files = write(Path("1.csv"), column(1, 2)), write(Path("2.csv"), column("x"))
    assert [metadata["c"] for _, _, metadata in load(*files)] == ["1", "2", "x"]


def test_files_may_differ_in_their_decimal_marks():
    files = write(Path("1.csv"), column(2.5)), write(Path("2.csv"), "x;y;c\n0,5;1;2,5\n")
    assert [metadata["c"] for _, _, metadata in load(*files)] == [2.5, 2.5]


def test_in_a_pipe_a_late_cell_of_another_type_names_the_flag():
    with piped(io.BytesIO(column(*LATE).encode())) as opened:
        (reject,) = (point for point in opened.points if isinstance(point, Reject))
    assert "'c' is 'B-7', where the first rows have numbers" in reject.reason
    assert "--text-column 'c'" in reject.reason
