"""A line that could be data is a point, or the load stops and names a flag."""

import csv
import io
import random
from collections import Counter
from pathlib import Path

import pandas as pd
import pytest

from orthoplex.ingest.files.table import FileError

from ..samples import load, read, table, write

U, V, W = [0.5, 0.25], [0.25, 0.75], [0.75, 0.5]
TEXTS = ['"We go on', "and on", 'to the end."']


@pytest.mark.parametrize("delimiter", "\t,;|")
@pytest.mark.parametrize("before", [0, 30_000])
@pytest.mark.parametrize("columns", ["id text embedding", "id embedding text", "id text"])
def test_quotation_marks_in_texts_do_not_join_rows(delimiter, before, columns):
    rows = [{"id": f"p{n}", "text": "an earlier text", "embedding": U} for n in range(before)]
    rows += [
        {"id": i, "text": t, "embedding": v}
        for i, t, v in zip("abc", TEXTS, (U, V, W), strict=True)
    ]
    names, flags = columns.split(), {"no_vectors": "embedding" not in columns}
    lines = [names, *([str(row[name]) for name in names] for row in rows)]
    text = "".join(delimiter.join(line) + "\n" for line in lines)
    with pytest.raises(FileError, match=f"lines {before + 2} to {before + 4} .* --no-quotes"):
        read(Path("a.csv"), text, **flags)
    points = read(Path("a.csv"), text, quotes=False, **flags)[before:]
    assert [(id, fields["text"]) for id, _, fields in points] == list(
        zip("abc", TEXTS, strict=True)
    )
    assert len(read(Path("a.csv"), text, quotes=True, **flags)) == before + 1


@pytest.mark.parametrize("delimiter", "\t,")
def test_a_row_with_no_vector_does_not_get_that_of_a_later_one(delimiter):
    text = 'id,text,vector\na,"We go on,\nc,to the end.",[0.5]\n'.replace(",", delimiter)
    with pytest.raises(FileError, match="--no-quotes"):
        read(Path("a.csv"), text)


def test_a_short_row_is_not_taken_for_a_comment():
    text = "id,tag,vector\na,x,[0.5]\n#b,y\n"
    assert read(Path("a.csv"), text)[1] == "line 3: it has 2 cells where the table has 3"


@pytest.mark.parametrize("delimiter", "\t,")
@pytest.mark.parametrize("body", ["Hello\nwell, bye", "def f():\n\treturn", "a\n\nb\n"])
def test_an_ordinary_cell_of_several_lines_takes_no_flag(delimiter, body):
    text = table([["id", "body"], ["a", body]], delimiter=delimiter)
    assert read(Path("a.csv"), text, no_vectors=True) == [("a", None, {"body": body})]


@pytest.mark.parametrize("name", ["a.tsv", "a.txt"])
def test_a_first_text_is_no_header(name):
    assert read(Path(name), "7\tThe sky is blue.\n8\tGrass is green.", no_vectors=True) == [
        ("7", None, {"column 2": "The sky is blue."}),
        ("8", None, {"column 2": "Grass is green."}),
    ]


@pytest.mark.parametrize(
    "text",
    [
        "a\tThe sky is blue.\nb\tGrass is green.\n",
        "cat,animal\nkey,thing\n",
        "key\tIt opens a door.\ncat\tIt purrs.\n",
        "The sky is blue.\nGrass is green.\n",
    ],
)
def test_a_first_row_of_only_text_takes_a_flag(text):
    with pytest.raises(FileError, match=r"line 1, .* --no-header"):
        read(Path("a.csv"), text, no_vectors=True)
    assert len(read(Path("a.csv"), text, no_vectors=True, header=False)) == 2


@pytest.mark.parametrize(
    ("text", "ids"),
    [
        ("id,body,tag\n#102,Permission denied,\n", ["#102"]),
        ("id,body,tag\n1,a,b\n# 2,,\n", ["1", "# 2"]),
        ("#1,Permission denied,\n#2,It is full,disk\n", None),
        ("7,,,\n8,a,b,c\n9,d,e,f\n", ["7", "8", "9"]),
        ("the,7,2\nkey,3,4\nx,0.5,0.25\n", ["the", "key", "x"]),
        ("sep=;\nid\na\n", ["a"]),
        ("a,,,\nb,u,v,1\nc,u,v,2\n", ["a", "b", "c"]),
        ("Made by,Ann\nid,body\n1,one\n2,two\n", ["1", "2"]),
        ('"Films" of May\nid,body\na,one\n', ["a"]),
        ("id\nOslo, Norway\nRome\n", ["Oslo, Norway", "Rome"]),
        ("id\na\nid\n```\n", ["a", "id", "```"]),
    ],
)
def test_a_row_is_not_taken_for_a_comment_or_a_title(text, ids):
    flags = {"no_vectors": True} | ({} if ids else {"header": False})
    assert [id for id, _, _ in read(Path("a.csv"), text, **flags)] == (ids or ["#1", "#2"])


@pytest.mark.parametrize("id", ["total", "Sum", "Grand Total:"])
def test_a_point_is_not_taken_for_totals(id):
    file, notes = write(Path("a.csv"), f"id,d0,d1\na,1.5,2\nb,2.5,3\n{id},4,5\n"), []
    assert load(file, note=notes.append)[2] == (id, [4, 5], {})
    assert notes == [f"its last row, {id!r}, is read as a point. If it holds totals, delete it"]


def test_a_damaged_first_row_is_not_taken_for_a_title():
    assert read(Path("a.csv"), 'a,"[1.5, 2]"x\nb,"[1.5, 2]"\n')[0].startswith("line 1: a quot")
    assert read(Path("a.vec"), "a 0.5 1 oops\nb 0.5 1 2\n")[0].startswith("line 1: value 2")


PIECES = ['"', '""', "#", "# ", "\n", "\r\n", ",", ";", "\t", "|", " ", "'", "[1, 2]", "[", "```"]
PIECES += ["word", "two words", "é", "total", "id", "7", "0.5", "sep=;", "\\"]


def random_table(draw):
    def text():
        return "".join(draw.choices(PIECES, k=draw.randint(0, 4))) + draw.choice('x"#')

    names = ["id", *draw.sample(["body", "note", "embedding"], draw.randint(1, 3))]
    draw.shuffle(names)
    return names, [
        {
            "id": draw.choice(["", "#", '"', "# ", "total"]) + f"{row}p",
            "body": text().strip(" \t"),
            "note": text().strip(" \t"),
            "embedding": [row + 0.5, draw.randint(0, 9) / 4],
        }
        for row in range(draw.randint(1, 6))
    ]


def test_random_tables_give_each_row_back_or_stop():
    outcomes = Counter()
    for seed in range(1200):
        draw = random.Random(seed)
        names, rows = random_table(draw)
        cells = [[row[name] for name in names] for row in rows]
        delimiter, end = draw.choice(",;\t|"), draw.choice(["\n", "\r\n"])
        quoting, file = draw.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]), io.StringIO()
        if seed % 2:
            frame = pd.DataFrame(cells, columns=names)
            frame.to_csv(
                file, sep=delimiter, lineterminator=end, quoting=quoting, index=seed % 4 == 1
            )
        else:
            writer = csv.writer(file, delimiter=delimiter, lineterminator=end, quoting=quoting)
            writer.writerows([names, *cells])
        try:
            points = read(Path("a.csv"), file.getvalue(), no_vectors="embedding" not in names)
        except FileError as error:
            assert "--" in str(error), seed  # noqa: PT017
            outcomes["stop"] += 1
            continue
        outcomes["back"] += 1
        texts = [name for name in names if name in ("body", "note")]
        assert points == [
            (
                row["id"],
                row["embedding"] if "embedding" in names else None,
                {n: row[n] for n in texts},
            )
            for row in rows
        ], (seed, file.getvalue())
    assert outcomes["stop"] < outcomes["back"] / 50
