"""Exporting and ingesting points that have several vectors, or none."""

import json
from pathlib import Path

import numpy as np
import pytest

from orthoplex.cli import export
from orthoplex.ingest.files.table import SAMPLE_ROWS
from tests.cli.test_export import METADATA, awkward_vectors
from tests.ingest.samples import jsonl, listed, parquet, saved, table, write

U, V, ROWS = [0.5, 1.0], [1.0, -2.0], [[0.5, 1.0], [1.0, 2.0]]
SPARSE, WEIGHTS = {"indices": [9, 2], "values": [1.5, 0.5]}, {2: 0.5, 9: 1.5}
LATE = SAMPLE_ROWS + 5


def contents(client, name):
    """Each point's vectors by name, and its metadata."""
    return {
        point.id: (
            {
                k: listed(v)
                for k, v in ({"": point.vector} | point.vectors).items()
                if v is not None
            },
            point.metadata,
        )
        for point in client.points(name)
    }


def description(client, name):
    found = client.get_collection(name)
    named = {vector: about.settings for vector, about in found.vectors.items()}
    return found.dim, found.metric, named, found.vectors_optional, found.text


NAMED = {
    "a.b é": {"dim": 40, "metric": "l1"},
    "values": {"kind": "sparse", "idf": True},
    "tokens": {"kind": "multi", "dim": 10, "metric": "dot"},
    "unused": {"dim": 3},
}


@pytest.mark.long
@pytest.mark.parametrize("file", ["a.jsonl", "a.parquet"])
@pytest.mark.parametrize(("dim", "named"), [(40, NAMED), (None, NAMED), (None, {}), (40, None)])
def test_export_then_ingest_gives_an_equal_collection(
    orthoplex, client, name, monkeypatch, file, dim, named
):
    rows = list(enumerate(awkward_vectors()))
    vectors = {"": [v if n > LATE or not named else None for n, v in rows]} if dim else {}
    if named:
        indices = [2**32 - 1, 0, 7]
        vectors |= {
            "a.b é": [v if n % 2 else None for n, v in rows],
            "values": [
                dict(zip(indices, v[: n % 4], strict=False)) if n % 5 else None for n, v in rows
            ],
            "tokens": [v.reshape(4, 10)[: 1 + n % 4] if n % 3 else None for n, v in rows],
        }
    listing = {"items": [{"id": 1, "embedding": U}, {"id": 2, "embedding": V}]}
    client.create_collection(name, dim, "l2" if dim else "cosine", vectors=named)
    client.set_text(name, r"a\.b.c", language="de", stopwords=["und"], fold_accents=True)
    client.insert(name, [f"{n:03}" for n, _ in rows], vectors, [listing, *METADATA] * 50)
    monkeypatch.setattr(export, "MAX_ITEMS", 64)

    assert orthoplex("export", file, "--collection", name, "--json").json["written"] == 300
    assert orthoplex("ingest", file, "--collection", f"{name}.2", "--json").json["stored"] == 300
    assert description(client, f"{name}.2") == description(client, name)
    assert repr(contents(client, f"{name}.2")) == repr(contents(client, name))


@pytest.mark.parametrize("file", ["a.jsonl", "a.parquet"])
def test_a_vector_that_is_added_during_an_export_stops_it(
    orthoplex, client, name, monkeypatch, file
):
    client.create_collection(name, 2)
    size = export._point_bytes

    def after_a_change(collection):
        client.add_vector(name, "new", 2)
        client.insert(name, [1], {"": [U], "new": [V]})
        return size(collection)

    monkeypatch.setattr(export, "_point_bytes", after_a_change)
    done = orthoplex("export", file, "--collection", name)
    assert (done.status, "changed during" in done.err, Path(file).exists()) == (1, True, False)


QDRANT = [
    {"id": 1, "payload": {"n": 1}, "vector": {"": U, "image": V, "bm25": SPARSE, "rows": ROWS}},
    {"id": 2, "payload": {}, "vector": V},
    {"id": 3, "payload": {}, "vector": {}},
]
FROM_QDRANT = {
    "1": ({"": U, "image": V, "bm25": WEIGHTS, "rows": ROWS}, {"n": 1}),
    "2": ({"": V}, {}),
    "3": ({}, {}),
}
PINECONE = [
    {"id": "1", "values": U, "sparseValues": SPARSE, "metadata": {"n": 1}},
    {"id": "2", "values": [], "sparseValues": SPARSE, "metadata": {}},
]
FROM_PINECONE = {"1": ({"": U, "sparse": WEIGHTS}, {"n": 1}), "2": ({"sparse": WEIGHTS}, {})}
FLAGS = "--named-vector image=photo --named-vector words=splade"
FROM_FLAGS = {"1": ({"image": U, "words": WEIGHTS}, {"x": 1, "y": 2}), "2": ({}, {"x": 3, "y": 4})}
HEADER = ["id", "photo", "splade", "x", "y"]
TEXT = {"1": ({}, {"body": "one", "n": 5}), "2": ({}, {"body": "two", "n": 6})}
AUTHORS = {"body": "one", "by": [{"name": "A"}, {"name": "B"}]}
FILES = {
    "qdrant.jsonl": (jsonl(QDRANT), "", FROM_QDRANT),
    "scroll.json": (json.dumps({"result": {"points": QDRANT}, "status": "ok"}), "", FROM_QDRANT),
    "skipped.jsonl": (
        jsonl(QDRANT[:1]),
        "--skip-column vector.rows --skip-column bm25",
        {"1": ({"": U, "image": V}, {"n": 1})},
    ),
    "only-sparse.json": (
        json.dumps({"points": [{"id": 1, "vector": {"bm25": SPARSE}}]}),
        "",
        {"1": ({"bm25": WEIGHTS}, {})},
    ),
    "upsert.json": (json.dumps({"vectors": PINECONE}), "", FROM_PINECONE),
    "fetch.json": (json.dumps({"vectors": {p["id"]: p for p in PINECONE}}), "", FROM_PINECONE),
    "pinecone.parquet": (
        parquet(
            {"id": ["1", "2"], "values": [U, None], "sparse_values": [SPARSE] * 2}
            | {"metadata": ['{"n": 1}', None]}
        ),
        "",
        FROM_PINECONE,
    ),
    "flags.csv": (table([HEADER, [1, U, WEIGHTS, 1, 2], [2, "", "", 3, 4]]), FLAGS, FROM_FLAGS),
    "sparsevec.csv": (
        table([HEADER, [1, U, "{3:0.5,10:1.5}/99999", 1, 2], [2, "", "", 3, 4]]),
        FLAGS,
        FROM_FLAGS,
    ),
    "paths.jsonl": (
        jsonl(
            [{"id": 1, "embedding": V, "out": {"t": ROWS, "n": 1}}, {"id": 2, "out": {"t": [U]}}]
        ),
        "--named-vector tokens=out.t",
        {"1": ({"": V, "tokens": ROWS}, {"out": {"n": 1}}), "2": ({"tokens": [U]}, {})},
    ),
    "two.npz": (
        saved(np.savez, a=[U], b=[V]),
        "--named-vector image=a --named-vector text=b",
        {"0": ({"image": U, "text": V}, {})},
    ),
    "one.npy": (saved(np.save, [U]), "--named-vector image=vector", {"0": ({"image": U}, {})}),
    "text.csv": ("id,body,n\n1,one,5\n2,two,6\n", "--no-vectors", TEXT),
    "text.parquet": (
        parquet({"id": [1, 2], "body": ["one", "two"], "n": [5, 6]}),
        "--no-vectors",
        TEXT,
    ),
    "text.jsonl": (jsonl([AUTHORS] * 2), "--no-vectors", {"0": ({}, AUTHORS), "1": ({}, AUTHORS)}),
}


@pytest.mark.long
@pytest.mark.parametrize("file", FILES)
def test_a_file_with_several_vectors_or_none(ingest, client, name, file):
    content, flags, expected = FILES[file]
    words = [write(Path(file), content), *flags.split()]
    assert len(ingest(*words, "--dry-run").out.splitlines()) == 1 + len(expected)
    assert len(ingest(*words, "--dry-run", "--json").json["points"]) == len(expected)
    for _ in range(2):
        assert ingest(*words, "--json").json["count"] == len(expected)
        assert contents(client, name) == expected


@pytest.mark.parametrize(
    ("first", "last", "added"),
    [
        ({"vector": {"a": U, "b": V}}, {"vector": {"c": SPARSE}}, "c"),
        ({"values": U}, {"values": U, "sparse_values": SPARSE}, "sparse"),
    ],
)
def test_a_name_that_first_comes_late_is_added(ingest, client, name, first, last, added):
    rows = [{"id": n} | first for n in range(LATE)] + [{"id": "z"} | last]
    assert f"Added the vector {added!r}" in ingest(write(Path("a.jsonl"), jsonl(rows))).err
    [point] = client.get(name, ["z"])
    assert (listed(point.vectors[added]), point.metadata) == (WEIGHTS, {})


@pytest.mark.parametrize(
    ("vectors", "reason"),
    [
        ({"image": [1.0]}, "'image': the vector has 1 values; the collection takes 2"),
        ({"image": SPARSE}, "'image': the collection takes a dense vector"),
        ({"image": ROWS}, "'image': it is a list of 2 vectors"),
        ({"bm25": {"indices": [1, 1], "values": U}}, "'bm25': the vector repeats the index 1"),
        ({"bm25": {"indices": [-1], "values": [1]}}, "'bm25': a sparse vector's indices"),
        ({"bm25": {"indices": [1], "values": [1e40]}}, "'bm25': a value is NaN, or past"),
        ({"rows": [U, [1.0]]}, "'rows': the vectors in the list differ"),
        ({"rows": [U, [0, 0]]}, "'rows': the vector is zero"),
        ({"": SPARSE}, "a vector with no name must be dense"),
    ],
)
def test_a_bad_named_vector_spoils_only_its_row(ingest, name, vectors, reason):
    rows = [QDRANT[0]] * LATE + [{"id": 9, "vector": vectors}, QDRANT[1]]
    done = ingest(write(Path("a.jsonl"), jsonl(rows)), "--skip-bad", "--json").json
    assert (done["count"], done["skipped"]) == (2, 1)
    assert json.loads(Path(done["rejects"]).read_text())["reason"].startswith(reason)


def test_what_does_not_fit_is_explained(ingest, orthoplex, client, name):
    write(Path("text.csv"), "id,body\n1,one\n")
    write(Path("a.jsonl"), jsonl([{"id": 1, "vector": U}]))
    write(
        Path("bad.jsonl"), jsonl([{"id": 1, "vector": U, "orthoplex.collection": {"vectors": 1}}])
    )
    assert "--no-vectors" in ingest("text.csv").err
    assert "does not describe a collection" in ingest("bad.jsonl").err
    assert "is not one of the columns" in ingest("a.jsonl", "--named-vector", "a=b").err
    assert "cannot go with" in ingest("a.jsonl", "--no-vectors", "--named-vector", "a=b").err
    client.create_collection(name, 2)
    assert "needs one for each point" in ingest("text.csv", "--no-vectors").err
    assert "lacks: the unnamed one" in ingest("a.jsonl", "--named-vector", "a=vector").err
    client.drop_unnamed_vector(name)
    assert "--named-vector NAME=COLUMN" in ingest("a.jsonl").err


def test_texts_with_no_ids_do_not_replace_each_other(ingest, client, name):
    for body in ("one", "two"):
        ingest(write(Path(f"{body}.jsonl"), jsonl([{"body": body}] * 2)), "--no-vectors")
    assert client.count(name) == 4
