"""A text file gives the same points however it was saved."""

import base64
import bz2
import codecs
import csv
import gzip
import json
import lzma

import numpy as np
import pyarrow as pa
import pytest

from orthoplex.ingest.files.json_formats import documents

from ..samples import (
    BARE,
    IDS,
    METADATA,
    NUMBERED,
    POINTS,
    RECORDS,
    VECTORS,
    jsonl,
    list_rows,
    read,
    saved,
    table,
    wide_rows,
)

WORDS = "".join(f"{id} {' '.join(map(str, vector))}\n" for id, vector, _ in BARE)
CLEAN = {
    "a.jsonl": (jsonl(), POINTS),
    "a.json": (json.dumps(RECORDS, ensure_ascii=False), POINTS),
    "indented.json": (json.dumps(RECORDS, ensure_ascii=False, indent=2), POINTS),
    "list.csv": (table(list_rows()), POINTS),
    "wide.csv": (table(wide_rows()), POINTS),
    "list.tsv": (table(list_rows(), delimiter="\t"), POINTS),
    "wide.tsv": (table(wide_rows(), delimiter="\t"), POINTS),
    "glove.txt": (WORDS, BARE),
    "fasttext.vec": ("6 12\n" + WORDS.replace("\n", " \n"), BARE),
}
SAVINGS = {
    "utf-8": str.encode,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16-be": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "no last newline": lambda text: text.rstrip("\n").encode(),
    "blank lines": lambda text: f"\n \n{text}\n\n".encode(),
    "copied from Markdown": lambda text: f"```text\n{text}\n```\n".encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
    "gzip of utf-16": lambda text: gzip.compress(text.encode("utf-16")),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "zstd": lambda text: pa.compress(text.encode(), "zstd", asbytes=True),
    "lz4": lambda text: pa.compress(text.encode(), "lz4", asbytes=True),
    "xz": lambda text: lzma.compress(text.encode()),
}


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("name", CLEAN)
def test_every_format_in_every_encoding(tmp_path, name, saving):
    text, points = CLEAN[name]
    if name.endswith("sv") and (end := {"crlf": "\r\n", "cr": "\r"}.get(saving)):
        # The line break in a quoted cell was changed too, and is kept as it is written.
        points = [(id, v, m | {"title": m["title"].replace("\n", end)}) for id, v, m in points]
    assert read(tmp_path / name, SAVINGS[saving](text)) == points


@pytest.mark.parametrize("name", CLEAN)
def test_format_is_told_without_a_name(tmp_path, name):
    text, points = CLEAN[name]
    assert read(tmp_path / "download", text) == points


def decimal_commas(rows):
    return [[str(c).replace(".", ",") if isinstance(c, float) else c for c in row] for row in rows]


def indexed(rows, name):
    return [[name, *rows[0]]] + [[number, *row] for number, row in enumerate(rows[1:])]


TABLES = {
    "semicolons": lambda rows: table(rows, delimiter=";"),
    "decimal commas": lambda rows: table(decimal_commas(rows), delimiter=";"),
    "decimal commas and tabs": lambda rows: table(decimal_commas(rows), delimiter="\t"),
    "pipes": lambda rows: table(rows, delimiter="|"),
    "all quoted": lambda rows: table(rows, quoting=csv.QUOTE_ALL),
    "title": lambda rows: "Embeddings, as of May\n\n" + table(rows),
    "padded title": lambda rows: table([["Export"] + [""] * (len(rows[0]) - 1), *rows]),
    "title with figures": lambda rows: table([["Rows", 6], ["Model", "mini"], [], *rows]),
    "comments": lambda rows: "# made by a script\n" + table(rows) + "# the end\n",
    "excel's hint": lambda rows: "sep=;\n" + table(rows, delimiter=";"),
    "blank rows": lambda rows: table([*rows[:3], [], [""] * len(rows[0]), *rows[3:]]),
    "trailing delimiter": lambda rows: table([[*row, ""] for row in rows]),
    "padded cells": lambda rows: table([[f" {c} " if c else c for c in row] for row in rows]),
    "pandas' index": lambda rows: table(indexed(rows, "")),
    "pandas' index, saved twice": lambda rows: table(indexed(indexed(rows, "Unnamed: 0"), "")),
    "pandas' index, reset": lambda rows: table(indexed(rows, "index")),
    "R's row names": lambda rows: table([rows[0], *indexed(rows, "")[1:]]),
    "joined files": lambda rows: table(rows[:3]) + "\ufeff" + table([rows[0], *rows[3:]]),
    "columns reversed": lambda rows: table([row[::-1] for row in rows]),
}


@pytest.mark.parametrize("rows", [list_rows(), wide_rows()], ids=["list", "wide"])
@pytest.mark.parametrize("spelling", TABLES)
def test_tables_as_people_save_them(tmp_path, rows, spelling):
    assert read(tmp_path / "a.csv", TABLES[spelling](rows)) == POINTS


def digits(vector, between=", "):
    return between.join(map(str, vector))


def in_full(show):
    def printed(vector):
        with np.printoptions(floatmode="unique"):
            return show(vector)

    return printed


CELLS = {
    "numpy's str": in_full(str),
    "numpy's repr": in_full(repr),
    "one row of a matrix": in_full(lambda vector: str(vector[None])),
    "list of numpy floats": lambda vector: str(list(vector)),
    "tuple": lambda vector: f"({digits(vector)})",
    "tensor": lambda vector: f"tensor([{digits(vector)}], device='cuda:0')",
    "postgres": lambda vector: "{" + digits(vector, ",") + "}",
    "list of strings": lambda vector: str([str(value) for value in vector]),
    "spaces": lambda vector: digits(vector, " "),
    "commas": lambda vector: digits(vector, ","),
    "pipes": lambda vector: digits(vector, "|"),
    "decimal commas, semicolons": lambda vector: f"[{digits(vector, '; ')}]".replace(".", ","),
    "decimal commas, commas": lambda vector: f"[{digits(vector)}]".replace(".", ","),
    "decimal commas, spaces": lambda vector: digits(vector, " ").replace(".", ","),
    "base64": lambda vector: base64.b64encode(vector.tobytes()).decode(),
}


@pytest.mark.parametrize("printing", CELLS)
def test_a_vector_printed_into_one_cell(tmp_path, printing):
    assert read(tmp_path / "a.csv", table(list_rows(CELLS[printing]))) == POINTS


def test_quoted_decimal_commas_between_commas(tmp_path):
    assert read(tmp_path / "a.csv", table(decimal_commas(wide_rows()))) == POINTS


@pytest.mark.parametrize("name", ["a.csv", "a.txt"])
@pytest.mark.parametrize("delimiter", [",", "\t", " ", ";"])
def test_savetxt_has_no_header_and_no_ids(tmp_path, name, delimiter):
    assert read(tmp_path / name, saved(np.savetxt, VECTORS, delimiter=delimiter)) == NUMBERED


def test_savetxt_with_its_header(tmp_path):
    header = ",".join(f"v{place}" for place in range(12))
    text = saved(np.savetxt, VECTORS, delimiter=",", header=header)
    assert read(tmp_path / "a.csv", text) == NUMBERED


def test_unnamed_data_frame(tmp_path):
    rows = [list(range(12)), *VECTORS.tolist()]
    assert read(tmp_path / "a.csv", table(rows)) == NUMBERED
    assert read(tmp_path / "a.csv", table(indexed(rows, ""))) == NUMBERED
    labelled = [["", *rows[0]], *([id, *vector] for id, vector, _ in BARE)]
    assert read(tmp_path / "a.csv", table(labelled)) == BARE


@pytest.mark.parametrize("ids", [IDS, ["007", "8", "9", "10", "11", "12"]])
@pytest.mark.parametrize("title", ["", "My vectors\n"])
def test_ids_in_front_with_no_header(tmp_path, ids, title):
    points = [(id, vector, {}) for id, vector in zip(ids, VECTORS.tolist(), strict=True)]
    assert read(tmp_path / "a.csv", title + table([id, *v] for id, v, _ in points)) == points


def test_tsv_with_no_quoting_keeps_its_quotation_marks(tmp_path):
    text = 'id\ttext\tvector\na\t"Go," she said\t[1.5, 2]\nb\t"open\t[3.5, 4]\nc\tend\t[5.5, 6]\n'
    texts = [metadata["text"] for _, _, metadata in read(tmp_path / "a.tsv", text)]
    assert texts == ['"Go," she said', '"open', "end"]


NESTED = [{"id": id, "values": vector, "metadata": metadata} for id, vector, metadata in POINTS]
COLUMNS = {name: [record.get(name) for record in RECORDS] for name in RECORDS[0]}
DOCUMENTS = {
    "metadata as an object": jsonl(NESTED),
    "metadata as text": jsonl(r | {"metadata": json.dumps(r["metadata"])} for r in NESTED),
    "an insert's body": json.dumps({"points": NESTED}),
    "an API's answer": json.dumps({"object": "list", "data": NESTED, "usage": {"n": 6}}, indent=1),
    "indented objects": "\n".join(json.dumps(record, indent=2) for record in RECORDS),
    "an array, an element a line": "[\n" + ",\n".join(map(json.dumps, RECORDS)) + ",\n]",
    "two arrays": json.dumps(RECORDS[:2]) + json.dumps(RECORDS[2:]),
    "a key in another case": jsonl().replace('"id": "NA"', '"ID": "NA"'),
    "comments": "// made by a script\n" + json.dumps(RECORDS, indent=1) + "\n# the end\n",
    "an array under any key": json.dumps({"model": {"name": "mini"}, "chunks": RECORDS}),
    "a list for each column": json.dumps(COLUMNS),
    "lists of ids, vectors and metadata": json.dumps(
        {"ids": IDS, "embeddings": VECTORS.tolist(), "metadatas": METADATA, "uris": None}
    ),
    "pandas' default": json.dumps({name: dict(enumerate(COLUMNS[name])) for name in COLUMNS}),
    "pandas' index": json.dumps({id: {"emb": vector} | more for id, vector, more in POINTS}),
    "pandas' split": json.dumps(
        {"columns": list(COLUMNS), "index": IDS, "data": list(zip(*COLUMNS.values(), strict=True))}
    ),
    "an id as an integer": jsonl().replace('"9007199254740993"', "9007199254740993"),
}


@pytest.mark.parametrize("name", ["a.json", "a.jsonl"])
@pytest.mark.parametrize("shape", DOCUMENTS)
def test_shapes_of_json(tmp_path, name, shape):
    assert read(tmp_path / name, DOCUMENTS[shape]) == POINTS


@pytest.mark.parametrize("text", [json.dumps(VECTORS.tolist()), jsonl(VECTORS.tolist())])
def test_json_of_bare_vectors(tmp_path, text):
    assert read(tmp_path / "a.json", text) == NUMBERED


@pytest.mark.parametrize(
    ("document", "points"),
    [
        ({"id": [0.5, 1], "vector": [2, 3]}, [("id", [0.5, 1], {}), ("vector", [2, 3], {})]),
        ({"id": [7, 8], "x0": [0.5, 1], "x1": [2, 3]}, [("7", [0.5, 2], {}), ("8", [1, 3], {})]),
        ({"e": {"a": [1, 2]}, "t": {"a": "x"}}, [("a", [1, 2], {"t": "x"})]),
        ({"a": {"e": [1, 2], "t": "x"}}, [("a", [1, 2], {"t": "x"})]),
        ({"id": "a", "emb": [1, 2], "box": [3, 4]}, [("a", [1, 2], {"box": [3, 4]})]),
        ({"emb": [1, 2], "boxes": [[3], [4]]}, [("0", [1, 2], {"boxes": [[3], [4]]})]),
    ],
)
def test_a_lone_object_may_be_one_point_or_many(tmp_path, document, points):
    assert read(tmp_path / "a.json", json.dumps(document)) == points


def test_a_list_printed_without_quotes(tmp_path):
    text = "".join(f"{id},{vector},[sic]\n" for id, vector, _ in POINTS)
    expected = [(id, vector, {"note": "[sic]"}) for id, vector, _ in POINTS]
    assert read(tmp_path / "a.csv", "id,embedding,note\n" + text) == expected


@pytest.mark.parametrize("row", ["-1,234.5;0.5", "-1.234,5;0,5", "-1\xa0234,5;0,5", "-1'234.5;.5"])
def test_thousands_in_a_vector(tmp_path, row):
    assert read(tmp_path / "a.csv", f"id;d0;d1\na;{row}\n") == [("a", [-1234.5, 0.5], {})]


def test_a_fence_inside_a_cell_is_kept(tmp_path):
    text = "Run:\n```sh\nls\n```"
    rows = [["id", "text", "vector"], ["a", text + "\n.", "[1, 2]"]]
    assert read(tmp_path / "a.csv", table(rows)) == [("a", [1, 2], {"text": text + "\n."})]


@pytest.mark.parametrize("chunk", range(16, 80, 7))
def test_json_elements_may_straddle_reads(tmp_path, monkeypatch, chunk):
    monkeypatch.setattr(documents, "CHUNK", chunk)
    assert read(tmp_path / "a.json", json.dumps(RECORDS, indent=1)) == POINTS


@pytest.mark.parametrize("dump", [jsonl, json.dumps])
def test_integers_of_any_size_keep_their_digits(tmp_path, dump):
    text = dump([{"id": 10**30 + 1, "vector": [1], "n": -(10**25) - 1, "gap": float("nan")}])
    expected = (str(10**30 + 1), [1], {"n": -(10**25) - 1, "gap": None})
    assert read(tmp_path / "a.json", text) == [expected]


def test_words_that_look_like_something_else(tmp_path):
    words = [",", '"', "2010", ". . .", "\xa0", "#", "{", "0.5"]
    text = "".join(f"{word} 0.5 {row}\n" for row, word in enumerate(words))
    assert [id for id, _, _ in read(tmp_path / "glove.txt", text)] == words


def test_csv_metadata_takes_its_column_type(tmp_path):
    rows = [["id", "vector", "tags", "n"], ["a", "[1]", "['x', 'y']", "NaN"], ["b", "[2]", "[]", 4]]
    assert [m for _, _, m in read(tmp_path / "a.csv", table(rows))] == [
        {"tags": ["x", "y"]},
        {"tags": [], "n": 4},
    ]
    as_text = read(tmp_path / "a.csv", table(list_rows()), text_columns=["YEAR"])
    assert as_text[0][2] == METADATA[0] | {"year": "1990"}


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,234.5", "12", "-3 000.25"], [1234.5, 12, -3000.25]),
        (["1", "2", "3", "#DIV/0!"], [1, 2, 3, None]),
        (["1", "2", "3", "007"], ["1", "2", "3", "007"]),
        (["1,234", "5,678"], ["1,234", "5,678"]),
        (["TRUE", "false"], [True, False]),
    ],
)
def test_one_odd_cell_does_not_turn_numbers_into_text(tmp_path, cells, values):
    rows = [["vector", "n"], *(["[1.5]", cell] for cell in cells)]
    assert [metadata.get("n") for _, _, metadata in read(tmp_path / "a.csv", table(rows))] == values
