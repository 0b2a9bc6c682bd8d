"""`orthoplex ingest` against a real server."""

import gzip
import json
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

from tests.postgres import free_port

from .files.test_binary_files import FILES
from .files.test_text_files import CLEAN
from .samples import BARE, IDS, NUMBERED, POINTS, VECTORS, jsonl, list_rows, saved, table, write

SCRIPT = Path(__file__).parents[2] / "scripts" / "ingest.py"


def npy(name, vectors):
    Path(name).parent.mkdir(exist_ok=True)
    np.save(name, vectors)
    return name


@pytest.mark.parametrize("file", [*CLEAN, *FILES])
def test_every_format_reaches_the_collection(ingest, stored, file):
    content, points = (CLEAN | FILES)[file]
    assert ingest(write(Path(file), content), "--json").json["stored"] == len(points)
    assert stored() == sorted(points)


def test_it_says_what_it_chose_and_what_it_did(ingest, client, name):
    done = ingest(write(Path("a.csv"), table(list_rows())), "--metric=l2", '--index={"tables":3}')
    assert "a.csv: csv; ids from 'id'; vectors from 'embedding'; metadata from 'title'" in done.err
    assert done.out.startswith("Stored 6 points in ")
    made = client.get_collection(name)
    assert (made.dim, made.metric, made.index.settings["tables"]) == (12, "l2", 3)


@pytest.mark.parametrize("file", ["a.jsonl", "a.npy"])
def test_loading_a_file_twice_gives_the_same_count(ingest, file):
    write(Path(file), (CLEAN | FILES)[file][0])
    assert [ingest(file, "--json").json["count"] for _ in range(2)] == [6, 6]


def test_the_last_of_a_repeated_id_wins_across_batches(ingest, stored):
    records = [{"id": row % 3, "vector": [row + 1]} for row in range(30)]
    done = ingest(write(Path("a.jsonl"), jsonl(records)), "--batch-size", 2)
    assert stored() == [("0", [28], {}), ("1", [29], {}), ("2", [30], {})]
    assert "Ids repeat: 27 rows" in done.err


def test_a_folder_is_read_in_natural_order_without_its_clutter(ingest, stored):
    Path("set/more").mkdir(parents=True)
    for number in (2, 10):
        write(Path(f"set/more/part-{number}.jsonl"), jsonl([{"id": "a", "vector": [number]}]))
    for clutter in ("README.txt", "_SUCCESS", ".part-2.jsonl", "x.rejects.jsonl", "plot.png"):
        write(Path("set", clutter), "not vectors")
    write(Path("set/empty.csv"), "")
    assert ingest("set").status == 0
    assert stored() == [("a", [10], {})]


def test_files_without_ids_do_not_overwrite_each_other(ingest, stored):
    files = [npy("x/a.npy", VECTORS[:2]), npy("y/a.npy", VECTORS[2:4])]
    assert [ingest(*files).status, ingest(*files[::-1]).status] == [0, 0]
    ids = ["x/a.npy:0", "x/a.npy:1", "y/a.npy:0", "y/a.npy:1"]
    assert stored() == [(id, v, {}) for id, v in zip(ids, VECTORS[:4].tolist(), strict=True)]


def test_nor_do_they_when_loaded_one_by_one(ingest, stored):
    first, second = npy("a.npy", VECTORS[:2]), npy("b.npy", VECTORS[2:4])
    for files in ([first], [second], [second], [first], [first, second]):
        assert ingest(*files).status == 0
    assert [id for id, _, _ in stored()] == ["0", "1", "b.npy:0", "b.npy:1"]

    npy("b.npy", VECTORS[4:])
    refused = ingest(second)
    assert (refused.status, "--id-prefix" in refused.err) == (1, True)
    assert ingest(second, "--id-prefix", "b.npy:").status == 0
    assert [vector for _, vector, _ in stored()] == VECTORS[[0, 1, 4, 5]].tolist()


@pytest.mark.parametrize(
    ("content", "points"),
    [
        (gzip.compress(jsonl().encode()), POINTS),
        (FILES["a.parquet"][0], POINTS),
        (saved(np.save, np.asfortranarray(VECTORS)), NUMBERED),
    ],
    ids=["jsonl.gz", "parquet", "npy"],
)
def test_the_script_reads_standard_input(server, name, stored, content, points):
    command = [sys.executable, SCRIPT, "-", "--collection", name, "--url", server.url]
    subprocess.run(command, input=content, check=True)
    assert stored() == sorted(points)


def test_the_script_finds_the_clones_environment(tmp_path, server, name, stored):
    (tmp_path / "scripts").mkdir()
    script = write(tmp_path / "scripts" / "ingest.py", SCRIPT.read_bytes())
    bare = [sys.executable, "-S", script, npy("a.npy", VECTORS), "--collection", name]
    assert b"scripts/setup" in subprocess.run(bare, capture_output=True).stderr
    (tmp_path / ".venv").symlink_to(sys.prefix)
    subprocess.run([*bare, "--url", server.url], check=True)
    assert stored() == NUMBERED


def test_ann_benchmarks_brings_its_metric(ingest, client, name):
    with h5py.File("a.hdf5", "w") as file:
        file["train"], file["test"], file.attrs["distance"] = VECTORS, VECTORS[:2], "euclidean"
    assert ingest("a.hdf5").status == 0
    assert client.get_collection(name).metric == "l2"


BAD_VECTORS = {
    "[1]": "the vector has 1 values; the collection takes 2",
    "[1, NaN]": "value 1 of the vector is NaN",
    "[1e39, 1]": "value 0 of the vector is infinite, or too large for float32",
    "[0, 0]": "the vector is zero",
    "[]": "the vector has 0 values",
}


def with_vectors(*vectors):
    lines = (f'{{"id": "p{row}", "vector": {vector}}}\n' for row, vector in enumerate(vectors))
    return write(Path("a.jsonl"), "".join(lines))


@pytest.mark.parametrize("bad", BAD_VECTORS)
def test_a_bad_row_stops_the_load_and_says_how_much_is_stored(ingest, stored, bad):
    done = ingest(with_vectors([1, 2], [1e-45, 0], [3e38, 3e38], bad, [3, 4]), "--batch-size", 2)
    assert done.status == 1
    assert f"a.jsonl: line 4: {BAD_VECTORS[bad]}" in done.err
    assert "3 points are stored" in done.err
    assert [id for id, _, _ in stored()] == ["p0", "p1", "p2"]


def test_skip_bad_goes_on_and_writes_the_rejects(ingest, stored, name):
    done = ingest(with_vectors(*BAD_VECTORS, [1, 2], "[1,", [3, 4]), "--skip-bad", "--json").json
    assert (done["stored"], done["skipped"], done["rejects"]) == (2, 6, f"{name}.rejects.jsonl")
    assert stored() == [("p5", [1, 2], {}), ("p7", [3, 4], {})]
    rejects = list(map(json.loads, Path(done["rejects"]).read_text().splitlines()))
    assert [reject["place"] for reject in rejects] == [f"line {n}" for n in (1, 2, 3, 4, 5, 7)]
    assert rejects[1]["record"] == {"id": "p1", "vector": [1, "NaN"]}
    assert rejects[1]["reason"] == BAD_VECTORS["[1, NaN]"]


@pytest.mark.parametrize(
    ("file", "text", "lines"),
    [
        (
            "a.csv",
            'sep=,\nFilms\n\nid,t,v\na,"x\ny",[1.5]\n,,\nid,t,v\nb,,oops\nc,,[2.5]\n# the end\n',
            {
                "total": 11,
                "rows": 3,
                "continued": 1,
                "header": 2,
                "blank": 2,
                "title": 2,
                "comment": 1,
            },
        ),
        (
            "a.jsonl",
            '// two\n{"vector": [1]}\n\n{\n{"vector": [2]}',
            {"total": 5, "rows": 3, "blank": 1, "comment": 1},
        ),
        ("a.vec", "3 1\na 1.5\n\nb\nc 2.5\n", {"total": 5, "rows": 3, "header": 1, "blank": 1}),
        (
            "a.sql",
            "SET a = 1;\nCOPY t (id, v) FROM stdin;\n1\t[1.5]\n2\n3\t[2.5]\n\\.\n",
            {"total": 6, "rows": 3, "sql": 3},
        ),
    ],
)
def test_the_summary_accounts_for_every_line(ingest, file, text, lines):
    done = ingest(write(Path(file), text), "--skip-bad", "--json")
    assert {kind: count for kind, count in done.json["lines"].items() if count} == lines
    assert (done.json["stored"], done.json["skipped"]) == (2, 1)
    assert f"Read {lines['total']} lines: 3 with a row, " in ingest(file, "--skip-bad").err


@pytest.mark.parametrize("ids", ["a", "abc"])
def test_llama_index_storage(ingest, stored, ids):
    def store(ids):
        vectors, documents = {id: [0.5, 1] for id in ids}, dict.fromkeys(ids, "doc")
        return {"embedding_dict": vectors, "text_id_to_ref_doc_id": documents, "metadata_dict": {}}

    Path("storage").mkdir()
    for file, content in {
        "default__vector_store": store(ids),
        "image__vector_store": store(""),
        "docstore": {"docstore/data": {"a": {"__data__": {"embedding": None}}}},
        "index_store": {"index_store/data": {"i": {"__type__": "vector_store"}}},
        "graph_store": {"graph_dict": {}},
    }.items():
        write(Path("storage", f"{file}.json"), json.dumps(content))
    done = ingest("storage")
    assert (done.status, "passed over 'docstore.json'" in done.err) == (0, True), done.err
    assert stored() == [(id, [0.5, 1], {"text_id_to_ref_doc_id": "doc"}) for id in ids]


@pytest.mark.parametrize(
    ("module", "file", "content"),
    [
        ("h5py", "a.h5", b"\x89HDF\r\n"),
        ("safetensors", "a.safetensors", b'\x08\0\0\0\0\0\0\0{"a": 1}'),
        ("python_calamine", "a.xls", b"\xd0\xcf\x11\xe0"),
        ("bson", "a.jsonl", b'{"_id": {"$oid": "a"}}'),
    ],
)
def test_a_missing_extra_is_named(ingest, monkeypatch, module, file, content):
    monkeypatch.setitem(sys.modules, module, None)
    done = ingest(write(Path(file), content))
    assert (done.status, f"needs {module}: pip install '.[files]'" in done.err) == (1, True)


def test_a_skipped_row_keeps_its_number(ingest, stored):
    assert ingest(npy("a.npy", [[1.0], [np.nan], [3]]), "--rejects", "bad.jsonl").status == 0
    assert stored() == [("0", [1], {}), ("2", [3], {})]


def test_rows_before_a_cut_are_stored(ingest, stored):
    done = ingest(write(Path("a.fvecs"), FILES["a.fvecs"][0][:-1]), "--skip-bad")
    assert (done.status, "5 points are stored" in done.err) == (1, True)
    assert stored() == NUMBERED[:5]


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        (["a.npy", "missing.npy"], 1, "missing.npy: no such file or folder"),
        (["empty.jsonl"], 1, "no points were found"),
        (["zeros.npy", "--skip-bad"], 1, "no points were found"),
        (["a.npy", "--index", '{"tabels": 3}'], 1, "tabels"),
        (["a.npy", "--rejects", "a.npy"], 1, "would overwrite a.npy"),
        (["a.npy", "--url", "ftp://x"], 1, "URL must look like"),
        (["a.npy", "--encoding", "klingon"], 2, "not a text encoding"),
    ],
)
def test_a_load_that_cannot_start_makes_no_collection(ingest, client, name, words, status, message):
    npy("a.npy", VECTORS), npy("zeros.npy", np.zeros((2, 2))), write(Path("empty.jsonl"), "\n")
    done = ingest(*words)
    assert (done.status, message in done.err) == (status, True), done.err
    assert name not in [collection.name for collection in client.list_collections()]


def test_an_existing_collection_keeps_its_metric_and_dimension(ingest, client, name):
    client.create_collection(name, 2, "l2")
    assert "has the metric l2, not dot" in ingest(npy("a.npy", VECTORS), "--metric=dot").err
    assert "row 0: the vector has 12 values; the collection takes 2" in ingest("a.npy").err
    assert ingest(npy("zeros.npy", np.zeros((1, 2))), "--json").json["count"] == 1


def test_an_index_that_may_hold_ids_is_pointed_out(ingest, stored):
    file = write(Path("frame.csv"), ",0,1\n17,0.5,1\n4,1.5,2\n")
    assert "--id-column ''" not in ingest(file, "--id-column", "").err
    assert stored() == [("17", [0.5, 1], {}), ("4", [1.5, 2], {})]
    assert "--id-column ''" in ingest(file).err


def test_a_matrix_with_its_ids_in_the_same_folder(ingest, stored):
    npy("set/vectors.npy", VECTORS)
    ids = write(Path("set/ids.txt"), "\n".join(IDS[1:]))
    refused = ingest("set", "--metadata", ids)
    assert (refused.status, "5 rows, for 6 vectors" in refused.err) == (1, True)
    assert "0 points are stored" in refused.err
    assert ingest("set", "--metadata", write(ids, "\n".join(IDS))).status == 0
    assert stored() == sorted(BARE)


def test_a_dry_run_shows_the_first_rows_and_needs_no_server(ingest, client, name):
    file = write(Path("a.csv"), table(list_rows()))
    shown = ingest(file, "--dry-run", "--json", "--id-prefix=x").json["points"]
    assert [(p["id"], np.float32(p["vector"]).tolist(), p["metadata"]) for p in shown] == [
        (f"x{id}", vector, metadata) for id, vector, metadata in POINTS[:5]
    ]
    assert name not in [collection.name for collection in client.list_collections()]

    done = ingest(file, "--dry-run", "--url", f"http://127.0.0.1:{free_port()}")
    assert (done.status, "12 dimensions, cosine" in done.err) == (0, True)
    assert done.out.splitlines()[1].split()[:2] == ["007", f"[{VECTORS[0, 0]:.4g},"]


def test_a_dry_run_reports_a_bad_row_and_writes_no_rejects(ingest, name):
    file = with_vectors([1, 2], [0, 0])
    done = ingest(file, "--dry-run")
    assert (done.status, "a.jsonl: line 2: the vector is zero" in done.err) == (1, True)
    assert ingest(file, "--dry-run", "--skip-bad").status == 0
    assert not Path(f"{name}.rejects.jsonl").exists()
