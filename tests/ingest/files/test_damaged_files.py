"""A damaged row or file is named with its cause, and never read as something else."""

import gzip
import json
import pickle
import re
import struct
import zipfile
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from orthoplex.ingest.files.json_formats import documents
from orthoplex.ingest.files.table import FileError

from ..samples import RECORDS, VECTORS, jsonl, parquet, read, saved, table
from .test_binary_files import FILES, vecs
from .test_text_files import CLEAN

GOOD = [("a", [1.5, 2], {}), ("c", [3.5, 4], {})]


FAISS = b"IxF2" + struct.pack("<iqqq?iq", 12, 6, 1 << 20, 1 << 20, True, 1, 72) + VECTORS.tobytes()


def zipped(member):
    def save(file):
        with zipfile.ZipFile(file, "w") as archive:
            archive.writestr(member, "?")

    return saved(save)


def between_good_rows(name, bad):
    first, last = {
        "a.jsonl": ('\n{"id": "a", "vector": [1.5, 2]}', '{"id": "c", "vector": [3.5, 4]}'),
        "list.csv": ('id,vector\na,"[1.5, 2]"', 'c,"[3.5, 4]"'),
        "wide.csv": ("id;d0;d1\na;1,5;2", "c;3,5;4"),
        "a.vec": ("3 2\na 1.5 2", "c 3.5 4"),
    }[name]
    return f"{first}\n{bad}\n{last}\n"


@pytest.mark.parametrize(
    ("name", "bad", "cause"),
    [
        ("a.jsonl", '{"id": "b", "vector": [1, 2', "not valid JSON"),
        ("a.jsonl", "17", "neither an object nor a list"),
        ("a.jsonl", '{"vector": [1, 2]}', "the id is missing"),
        ("a.jsonl", '{"id": 1.5, "vector": [1, 2]}', "the id 1.5 is neither"),
        ("a.jsonl", '{"id": true, "vector": [1, 2]}', "the id True is neither"),
        ("a.jsonl", json.dumps({"id": "é" * 257, "vector": [1, 2]}), "the id has 514 bytes"),
        ("a.jsonl", '{"id": "b"}', "the vector is missing"),
        ("a.jsonl", '{"id": "b", "vector": [1, null]}', "value 1 of the vector is missing"),
        ("a.jsonl", '{"id": "b", "vector": [1, "x"]}', "value 1 of the vector is 'x'"),
        ("a.jsonl", '{"id": "b", "vector": [[1], [2]]}', "value 0 of the vector is [1]"),
        ("a.jsonl", '{"id": "b", "vector": [1, 2], "n": ' + "[" * 32 + "]" * 32 + "}", "nested"),
        ("a.jsonl", json.dumps({"id": "b", "vector": [1, 2], "t": "x" * 2**20}), "1 MiB"),
        ("list.csv", f"b,{np.ones(2000)}", "printed with '...'"),
        ("list.csv", 'b,"[1.5, 2"', "cut short"),
        ("list.csv", 'b,"[[1.5], [2.5]]"', "value 0 of the vector is [1.5]"),
        ("list.csv", "b,[[1.5] [2.5]]", "several vectors"),
        ("list.csv", 'b,"[1.5,, 2]"', "value 1 of the vector is missing"),
        ("list.csv", "b,1.5, 2", "it has 3 cells where the table has 2"),
        ("list.csv", 'b,"[1.5, 2]"x', "quotation mark"),
        ("list.csv", '9.0072E+15,"[1.5, 2]"', "lost digits in a spreadsheet"),
        ("wide.csv", "b;1,5", "it has 2 cells where the table has 3"),
        ("wide.csv", "b;1,5;", "value 1 of the vector is missing"),
        ("wide.csv", "b;1.234;2", "1.234, may be a fraction or thousands"),
        ("a.vec", "b 1.5", "it has 1 values where the file has 2"),
        ("a.vec", "b 1.5 2 3", "it has 3 values where the file has 2"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_row_is_rejected_alone(tmp_path, name, bad, cause):
    first, reject, last = read(tmp_path / name, between_good_rows(name, bad))
    assert [first, last] == GOOD
    assert reject.startswith("line 3: ")
    assert cause in reject


@pytest.mark.parametrize("header", ["id,vector", "name,numbers"])
def test_a_bad_first_row_is_not_taken_for_the_header(tmp_path, header):
    reject, *points = read(tmp_path / "a.csv", f'{header}\nb,oops\na,"[1.5, 2]"\nc,"[3.5, 4]"\n')
    assert reject.startswith("line 2: ")
    assert [vector for _, vector, _ in points] == [[1.5, 2], [3.5, 4]]


def test_lines_are_counted_through_cells_that_span_them(tmp_path):
    rows = [["id", "text", "vector"], ["a", "1\n2\n3", "[1]"], ["b", "", ""]]
    assert read(tmp_path / "a.csv", table(rows))[1] == "line 5: the vector is missing"


def test_a_null_in_parquet_is_rejected_alone(tmp_path):
    content = parquet({"id": list("abxc"), "vector": [[1.5, 2], None, [1, None], [3.5, 4]]})
    assert read(tmp_path / "a.parquet", content) == [
        GOOD[0],
        "row 1: the vector is missing",
        "row 2: value 1 of the vector is missing",
        GOOD[1],
    ]


def test_thousands_or_fractions_takes_a_flag(tmp_path):
    text = "id;d0;d1\na;1,125;2,250\n"
    assert "--decimal" in read(tmp_path / "a.csv", text)[0]
    assert read(tmp_path / "a.csv", text, decimal=",") == [("a", [1.125, 2.25], {})]


@pytest.mark.parametrize("name", ["a.csv", "a.jsonl", "a.json"])
@pytest.mark.parametrize(
    ("word", "encoding"),
    [
        ("Łódź", "windows-1250"),
        ("привет", "windows-1251"),
        ("crème", "windows-1252"),
        ("東京", "cp932"),
    ],
)
def test_another_code_page_takes_a_flag(tmp_path, name, word, encoding):
    records = [{"id": id, "vector": [1]} for id in [*map(str, range(5000)), word]]
    text = {
        "a.csv": table([["id", "vector"], *(record.values() for record in records)]),
        "a.jsonl": "\n" + jsonl(records),
        "a.json": "[\n" + jsonl(records).replace("\n{", ",\n{") + "]",
    }[name]
    with pytest.raises(
        FileError, match=f"line 5002 .* --encoding.* {encoding} if it says '{word}'"
    ):
        read(tmp_path / name, text.encode(encoding))
    assert read(tmp_path / name, text.encode(encoding), encoding=encoding)[-1] == (word, [1], {})


@pytest.mark.parametrize("encoding", ["utf-16le", "utf-32"])
def test_wide_characters_with_no_known_mark_take_a_flag(tmp_path, encoding):
    content = "id,vector\né,[1]\n".encode(encoding)
    with pytest.raises(FileError, match=f"--encoding.* {encoding}"):
        read(tmp_path / "a.csv", content)
    assert read(tmp_path / "a.csv", content, encoding=encoding) == [("é", [1], {})]


def test_a_byte_order_mark_outranks_the_flag(tmp_path):
    content = "id,vector\né,[1]\n".encode("utf-8-sig")
    assert read(tmp_path / "a.csv", content, encoding="cp1251") == [("é", [1], {})]


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.npy", saved(np.save, VECTORS)[:-5], "cut short"),
        ("a.npy", saved(np.save, VECTORS.astype(complex)), "complex128"),
        ("a.npy", b"<html>Not found</html>", "does not begin as a npy file does"),
        ("a.npz", saved(np.savez, ids=[1, 2], x=VECTORS), "'ids' has the shape (2,), for 6"),
        ("a.npz", saved(np.savez, a=VECTORS, b=VECTORS), "any of 'a', 'b' could be the vector"),
        ("a.fvecs", vecs(VECTORS)[:-1], "cut short in row 5"),
        ("a.fvecs", vecs([VECTORS[0], VECTORS[1, :3]]), "row 1 claims 3 values"),
        ("a.parquet", FILES["a.parquet"][0][:-9], "cannot be read"),
        ("a.jsonl.gz", gzip.compress(jsonl().encode())[:-20], "cannot be read"),
        ("a.json", json.dumps(RECORDS, indent=0)[:-1], "the file is cut short"),
        ("a.json", '[\n{"vector": [1]},\n{"vector": [2}\n]', "line 3: it is not valid JSON"),
        ("a.vec", "3 2\na 1.5 2\n", "promises 3 words, not 1"),
        ("a.json", '{"ids": ["a"], "vectors": [[1], [2]]}', "'vectors' does not have one entry"),
        ("a.json", '{"columns": ["a", "b"], "data": [[1, 2], [3]]}', "a cell a column"),
        ("a.json", '{"a": {"b": [1], "c": [2]}, "d": {"b": [3], "c": [4]}}', "orient='records'"),
        ("a.bin", b"1 12\nthe " + VECTORS[0].tobytes() * 9, "word2vec's binary format"),
        ("a.faiss", FAISS, "a faiss index. Convert it with i = faiss.read_index(FILE)"),
        ("a.pt", zipped("a/data.pkl"), "a PyTorch file"),
        ("a.pt", pickle.dumps(0x1950A86A20F9469CFC6C, 2), "torch.load(FILE"),
        ("a.xlsx", zipped("xl/workbook.xml"), "cannot be read as a workbook"),
        ("a.bin", bytes(range(256)), "its format is not known"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_a_damaged_file_is_named(tmp_path, name, content, cause):
    with pytest.raises(FileError) as raised:
        read(tmp_path / name, content)
    assert str(raised.value).startswith(f"{name}: ")
    assert cause in str(raised.value)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_an_object_too_large_to_hold_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(documents, "CHUNK", 64)
    monkeypatch.setattr(documents, "LONGEST_ROW", 512)
    with pytest.raises(FileError, match=r"line 1 is longer than .* one point a line"):
        read(tmp_path / "a.json", json.dumps({"vectors": VECTORS.tolist()}, indent=1))


def test_nothing_is_unpickled(tmp_path):
    sprung = tmp_path / "sprung"
    objects = np.array([Trap(sprung)] * 6)
    with_objects = saved(np.savez, vectors=VECTORS, ids=objects)
    for name, content in [
        ("a.npy", saved(np.save, objects)),
        ("a.npz", with_objects),
        ("b.npy", pickle.dumps(objects)),
    ]:
        with pytest.raises(FileError, match="pickle"):
            read(tmp_path / name, content)
    assert len(read(tmp_path / "a.npz", with_objects, skip_columns=["ids"])) == 6
    assert not sprung.exists()


WHOLE_FILES = {name: text.encode() for name, (text, _) in CLEAN.items()} | {
    name: FILES[name][0] for name in ("a.npy", "structured.npy", "a.npz", "a.fvecs", "a.parquet")
}


def vector_spans(content):
    """Where each vector is in a whole file, as text or as bytes. Parquet's are compressed."""
    spans = []
    for vector in VECTORS:
        first, last = (f"{value:.9f}"[:7].encode() for value in vector[[0, -1]].tolist())
        if (start := content.find(vector.tobytes())) >= 0:
            spans.append((start, start + vector.nbytes))
        elif first in content:
            start = content.index(first)
            spans.append(
                (start, re.compile(rb"%b\d*" % re.escape(last)).search(content, start).end())
            )
    return spans


def test_any_damage_is_reported_or_spares_the_vectors_that_it_did_not_touch(tmp_path):
    outcomes = Counter()

    @settings(max_examples=400, derandomize=True, deadline=None, database=None)
    @given(st.sampled_from(sorted(WHOLE_FILES)), st.data())
    def damage(name, data):
        content = WHOLE_FILES[name]
        start = data.draw(st.integers(0, len(content)))
        stop = data.draw(st.sampled_from([start, start + 1, start + 40, len(content)]))
        marks = st.text('",;[]{}\n\t ', max_size=3).map(str.encode)
        patch = data.draw(st.binary(max_size=3) | marks)
        try:
            rows = read(tmp_path / name, content[:start] + patch + content[stop:])
        except FileError as error:
            outcomes["error"] += 1
            assert re.match(rf"{re.escape(name)}: \S", str(error))  # noqa: PT017
            return
        if rejects := [row for row in rows if isinstance(row, str)]:
            outcomes["rejects"] += 1
            assert all(re.match(r"(line|row) \d+.*: \S", reject) for reject in rejects)
            return
        spans = vector_spans(content)
        if spans and start > spans[0][1]:  # before that, it may have changed what the columns are
            if name.endswith(".npy") and len(patch) > stop - start:
                stop = len(content)  # as in numpy.load, added bytes shift all that follows unseen
            spared = [i for i, (begin, end) in enumerate(spans) if end < start or stop < begin]
            outcomes["spared"] += 1
            found = [vector for _, vector, _ in rows]
            assert [i for i in spared if VECTORS[i].tolist() not in found] == []

    damage()
    print(outcomes)
    assert min(outcomes[kind] for kind in ("error", "rejects", "spared")) >= 10
