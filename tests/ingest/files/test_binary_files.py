"""A binary file gives the same points whatever its types, byte order and layout."""

import datetime
import decimal
import gzip
import json

import h5py
import numpy as np
import pyarrow as pa
import pytest

from orthoplex.ingest.files.binary_formats import arrays

from ..samples import BARE, FIELDS, IDS, METADATA, NUMBERED, POINTS, VECTORS, parquet, read, saved

WHOLE = np.arange(1, 73).reshape(6, 12)  # exact in every type
WHOLE_POINTS = [(str(row), vector, {}) for row, vector in enumerate(WHOLE.tolist())]
COLUMNS = {name: [metadata.get(name) for metadata in METADATA] for name in FIELDS}


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(arrays, "BLOCK_BYTES", 200)


def hdf5(file, **datasets):
    with h5py.File(file, "w") as store:
        for name, values in datasets.items():
            store[name] = values


def vecs(values):
    return b"".join(np.int32(len(row)).tobytes() + row.tobytes() for row in values)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("endian", "<>")
@pytest.mark.parametrize("kind", ["f2", "f4", "f8", "g", "i1", "i2", "i4", "i8", "u1", "u2", "u8"])
def test_any_numpy_type_byte_order_and_layout(tmp_path, kind, endian, order):
    array = WHOLE.astype(endian + kind, order=order)
    assert read(tmp_path / "a.npy", saved(np.save, array)) == WHOLE_POINTS
    assert read(tmp_path / "a.npy.gz", gzip.compress(saved(np.save, array))) == WHOLE_POINTS
    assert read(tmp_path / "a.npz", saved(np.savez_compressed, array)) == WHOLE_POINTS


STRUCTURED = np.array(
    list(zip(IDS, VECTORS, strict=True)), dtype=[("ID", "U20"), ("Emb", ">f8", (12,))]
)
FILES = {
    "a.npy": (saved(np.save, VECTORS), NUMBERED),
    "stacked.npy": (saved(np.save, np.asfortranarray(VECTORS[:, None, :])), NUMBERED),
    "one.npy": (saved(np.save, VECTORS[0]), NUMBERED[:1]),
    "structured.npy": (saved(np.save, STRUCTURED), BARE),
    "a.npz": (saved(np.savez, ids=IDS, embeddings=VECTORS, model="mini"), BARE),
    "a.h5": (saved(hdf5, ids=[id.encode() for id in IDS], vectors=VECTORS.astype(">f8")), BARE),
    "ann.hdf5": (
        saved(hdf5, train=VECTORS, test=-VECTORS, neighbors=WHOLE, distances=WHOLE),
        NUMBERED,
    ),
    "a.fvecs": (vecs(VECTORS), NUMBERED),
    "a.bvecs": (vecs(WHOLE.astype("u1")), WHOLE_POINTS),
    "a.parquet": (parquet({"id": IDS, "emb": list(VECTORS)} | COLUMNS, row_group_size=4), POINTS),
}


@pytest.mark.parametrize("name", FILES)
def test_every_format_plain_and_gzipped(tmp_path, name):
    content, points = FILES[name]
    assert read(tmp_path / name, content) == points
    assert read(tmp_path / f"{name}.gz".upper(), gzip.compress(content)) == points


def test_npz_keeps_its_other_arrays_as_metadata(tmp_path):
    days = np.array(["2024-05-01", "2024-05-02"], "datetime64[D]")
    content = saved(np.savez, x=np.eye(2), label=[7, 8], score=np.float32([0.1, 0.2]), day=days)
    assert read(tmp_path / "a.npz", content) == [
        ("0", [1, 0], {"label": 7, "score": 0.1, "day": "2024-05-01"}),
        ("1", [0, 1], {"label": 8, "score": 0.2, "day": "2024-05-02"}),
    ]


PARQUET_VECTORS = {
    "doubles": {"Embedding": VECTORS.tolist()},
    "large list": {"VALUES": pa.array(list(VECTORS), pa.large_list(pa.float32()))},
    "fixed list": {"anything": pa.array(list(VECTORS), pa.list_(pa.float32(), 12))},
    "tensor": {"vector": pa.FixedShapeTensorArray.from_numpy_ndarray(VECTORS)},
    "printed": {"vector": [str(vector) for vector in VECTORS.tolist()]},
    "packed": {"vector": [vector.tobytes() for vector in VECTORS]},
    "wide, sorted as text": {name: VECTORS[:, int(name)] for name in sorted(map(str, range(12)))},
    "with pandas' index": {"vector": list(VECTORS), "__index_level_0__": [3, 5, 8, 9, 11, 20]},
}


@pytest.mark.parametrize("kind", PARQUET_VECTORS)
def test_parquet_vector_columns(tmp_path, kind):
    content = parquet({"Id": pa.array(IDS).dictionary_encode()} | PARQUET_VECTORS[kind] | COLUMNS)
    assert read(tmp_path / "a.parquet", content) == POINTS


def test_parquet_metadata_becomes_json(tmp_path):
    columns = {
        "id": [12.0],
        "vector": pa.array([[1, 2]], pa.list_(pa.int8())),
        "when": pa.array([1_714_521_600_000_000_001], pa.timestamp("ns")),
        "day": [datetime.date(2024, 5, 1)],
        "price": [decimal.Decimal("2.50")],
        "score": pa.array([0.1], pa.float32()),
        "gap": [float("nan")],
        "tokens": [[101, 102]],
        "counts": pa.array([[("a", 1)]], pa.map_(pa.string(), pa.int8())),
        "metadata": [{"author": {"name": "Ada"}}],
    }
    metadata = {"when": "2024-05-01T00:00:00", "day": "2024-05-01", "price": 2.5, "score": 0.1}
    metadata |= {"tokens": [101, 102], "counts": {"a": 1}, "author": {"name": "Ada"}}
    assert read(tmp_path / "a.parquet", parquet(columns)) == [("12", [1, 2], metadata)]


@pytest.mark.parametrize(("stop", "ids"), [(7, "123456"), (99, "012345")])
def test_parquet_ids_that_pandas_saved_as_a_range(tmp_path, stop, ids):
    index = {"kind": "range", "name": "id", "start": 1, "stop": stop, "step": 1}
    note = {"pandas": json.dumps({"index_columns": [index]})}
    content = parquet(pa.table({"emb": VECTORS.tolist()}, metadata=note))
    assert [id for id, _, _ in read(tmp_path / "a.parquet", content)] == list(ids)
