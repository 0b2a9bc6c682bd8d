"""Folders, and vectors whose ids or metadata are in another file."""

import json
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

from orthoplex.ingest.files.table import FileError

from ..samples import (
    BARE,
    FIELDS,
    IDS,
    METADATA,
    POINTS,
    RECORDS,
    VECTORS,
    arrow_file,
    jsonl,
    load,
    parquet,
    saved,
    table,
    write,
)
from .test_binary_files import COLUMNS


def files(contents):
    for name, content in contents.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        write(Path(name), content)
    return list(contents)


def part(id):
    return parquet({"id": [id], "vector": [[1.5]]})


def test_partition_folders_are_metadata():
    names = files(
        {
            "run=7/year=2023/zone=1/city=S%C3%A3o%20Paulo/0.parquet": part("a"),
            "run=7/year=2024/zone=x/city=__HIVE_DEFAULT_PARTITION__/0.parquet": part("b"),
        }
    )
    metadata = [{"year": 2023, "zone": "1", "city": "São Paulo"}, {"year": 2024, "zone": "x"}]
    assert [m for _, _, m in load("run=7")] == [m for _, _, m in load(*names)] == metadata
    assert load("run=7", text_columns=["year"], skip_columns=["zone"])[1][2] == {"year": "2024"}
    assert load(names[0])[0][2] == {}


def test_a_folder_gives_every_part_and_names_what_it_passes_over():
    files(
        {
            "set/0.jsonl": jsonl(RECORDS[:1]),
            "set/1.jsonl.zst": b"".join(
                pa.compress(jsonl([r]).encode(), "zstd", asbytes=True) for r in RECORDS[1:3]
            ),
            "set/2": parquet({key: [value] for key, value in RECORDS[3].items()}),
            "set/part-00000": jsonl(RECORDS[4:5]),
            "elsewhere/5.jsonl": jsonl(RECORDS[5:]),
            "set/3.avro": "?",
            "set/_old/0.jsonl": "?",
            "set/schema.sql": "CREATE TABLE t (n integer);",
            "set/_SUCCESS": "",
            "set/.2.crc": "?",
        }
    )
    Path("set/z").symlink_to("../elsewhere")
    Path("set/loop").symlink_to(".")
    notes = []
    assert load("set", note=notes.append) == POINTS
    assert notes == [
        "set: passed over '3.avro', '_old', 'schema.sql'. To load such a file, name it"
    ]


def test_a_saved_hugging_face_data_set():
    whole = pa.table({"id": IDS, "embeddings": list(VECTORS)} | COLUMNS)
    names = [f"data-0000{n}-of-00002.arrow" for n in range(2)]
    files(
        {
            "set/dataset_dict.json": '{"splits": ["train"]}',
            "set/train/dataset_info.json": '{"features": {}}',
            "set/train/state.json": json.dumps({"_data_files": [{"filename": n} for n in names]}),
            f"set/train/{names[0]}": arrow_file(whole[:4], pa.ipc.new_stream),
            f"set/train/{names[1]}": arrow_file(whole[4:], pa.ipc.new_stream),
            "set/train/cache-0f1e.arrow": arrow_file(whole, pa.ipc.new_stream),
        }
    )
    assert load("set") == load("set/train") == POINTS
    Path("set/train", names[1]).unlink()
    with pytest.raises(FileError, match=f"lacks '{names[1]}'"):
        load("set")


ROWS = [["id", *FIELDS], *([id, *map(metadata.get, FIELDS)] for id, _, metadata in POINTS)]
DESCRIBED = [{"id": id} | metadata for id, _, metadata in POINTS]
BESIDE = {
    "ids.txt": ("\n".join(IDS) + "\n\n", BARE),
    "windows.txt": ("\r\n".join(IDS).encode("utf-16"), BARE),
    "ids.csv": (table([["doc_id"], *zip(IDS)]), BARE),
    "ids.json": (json.dumps(IDS), BARE),
    "names.npy": (saved(np.save, IDS), BARE),
    "a.csv": (table(ROWS), POINTS),
    "semicolons.csv": (table(ROWS, delimiter=";").encode("utf-8-sig"), POINTS),
    "a.tsv": (table(ROWS, delimiter="\t"), POINTS),
    "a.jsonl": (jsonl(DESCRIBED), POINTS),
    "a.json": (json.dumps(DESCRIBED), POINTS),
    "a.parquet": (parquet({"id": IDS} | COLUMNS), POINTS),
}
MATRICES = {"v.npy": saved(np.save, VECTORS), "v.tsv": saved(np.savetxt, VECTORS, delimiter="\t")}


@pytest.mark.parametrize("matrix", MATRICES)
@pytest.mark.parametrize("name", BESIDE)
def test_ids_and_metadata_from_a_second_file(name, matrix):
    content, points = BESIDE[name]
    files({matrix: MATRICES[matrix], name: content})
    assert load(matrix, metadata=[name]) == points


def test_several_files_of_each_kind():
    files({"1.npy": saved(np.save, VECTORS[:2]), "2.npy": saved(np.save, VECTORS[2:])})
    beside = files({"id.npy": saved(np.save, IDS), "more.jsonl": jsonl(METADATA)})
    assert load("1.npy", "2.npy", metadata=beside) == POINTS


@pytest.mark.parametrize(
    ("text", "ids", "metadata"),
    [
        ('word\nx, y\n"\n', ["word", "x, y", '"'], [{}] * 3),
        ("7\n\n7\n", "012", [{"label": 7}, {}, {"label": 7}]),
        ('Word\tCount\n"\t3\n"a\t2\nb"\t1\n', ['"', '"a', 'b"'], [{"Count": n} for n in (3, 2, 1)]),
        ('Word\tn\n"\t3\na\t2\nb"\t1\n', ['"', "a", 'b"'], [{"n": n} for n in (3, 2, 1)]),
        ("a\tb\nx\t1\n\t\ny\t2\n", "012", [{"a": "x", "b": 1}, {}, {"a": "y", "b": 2}]),
        ("x0\tx1\n1\t2\n1\t2\n1\t2\n", "012", [{"x0": 1, "x1": 2}] * 3),
    ],
)
def test_the_embedding_projector(text, ids, metadata):
    files({"tensors.tsv": "0.5\t1\n" * 3, "metadata.tsv": text})
    points = [(id, [0.5, 1], fields) for id, fields in zip(ids, metadata, strict=True)]
    assert load("tensors.tsv", metadata=["metadata.tsv"]) == points


@pytest.mark.parametrize("lines", [IDS[1:], [*IDS, "more"], ["id", *IDS[1:]]])
def test_a_second_file_of_another_length_is_refused(lines):
    files({"v.tsv": MATRICES["v.tsv"], "ids.txt": "\n".join(lines)})
    with pytest.raises(FileError, match=r"ids.txt: it has [57] rows, for 6 vectors"):
        load("v.tsv", metadata=["ids.txt"])


def test_ids_in_both_files_must_agree():
    vectors = [{"id": id, "vector": [1.5]} for id in "abc"]
    files({"v.jsonl": jsonl(vectors), "m.csv": "id,n\na,1\nc,2\nb,3\n"})
    first, second, _ = load("v.jsonl", metadata=["m.csv"])
    assert (first, second) == (("a", [1.5], {"n": 1}), "line 2: 'id' is 'b', but 'c' in m.csv")


def test_a_field_that_only_a_late_row_has_is_kept():
    files({"v.tsv": "0.5\t1\n" * 300, "m.jsonl": jsonl([{"n": 1}] * 299 + [{"late": 2}])})
    assert load("v.tsv", metadata=["m.jsonl"])[-1] == ("299", [0.5, 1], {"late": 2})
