"""Arrow's formats and types, safetensors, and the files of the big-ann benchmarks."""

import ctypes
import decimal
import gzip
import json
import struct
import sys
import uuid
from pathlib import Path

import ml_dtypes
import numpy as np
import pyarrow as pa
import pytest
from safetensors.numpy import save

from orthoplex.ingest.files.binary_formats import arrays, arrow
from orthoplex.ingest.files.table import FileError, Overrides, ignore

from ..samples import IDS, NUMBERED, POINTS, VECTORS, arrow_file, parquet, read, saved
from .test_binary_files import COLUMNS, WHOLE, WHOLE_POINTS


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(arrays, "BLOCK_BYTES", 200)
    monkeypatch.setattr(arrow, "_MOST_ROWS", 2)


@pytest.mark.parametrize("compression", [None, "lz4", "zstd"])
@pytest.mark.parametrize("new", [pa.ipc.new_file, pa.ipc.new_stream])
def test_arrow_and_feather(new, compression):
    content = arrow_file({"id": IDS, "emb": list(VECTORS)} | COLUMNS, new, compression)
    assert read(Path("a.feather"), content) == POINTS
    assert read(Path("download"), gzip.compress(content)) == POINTS
    with pytest.raises(FileError, match="cannot be read"):
        read(Path("a.arrow"), content[:-100])


def counts(values, kind):
    return pa.array(values, pa.int32() if kind.bit_width == 32 else pa.int64()).cast(kind)


UUID = uuid.UUID(int=5)
TYPES = {
    "float32": (pa.array([0.1, np.nan], pa.float32()), [0.1, None]),
    "float16": (pa.array(np.float16([0.5, 2])), [0.5, 2]),
    "decimal": (pa.array([decimal.Decimal("2.50"), None], pa.decimal256(50, 2)), [2.5, None]),
    "uint64": (pa.array([2**64 - 1, 0], pa.uint64()), [2**64 - 1, 0]),
    "date": (counts([1, 2**31 - 1], pa.date32()), ["1970-01-02", "infinity"]),
    "far date": (counts([2_932_896, 2_932_897], pa.date32()), ["9999-12-31", "10000-01-01"]),
    "timestamp": (
        counts([1500, 10**15], pa.timestamp("ms")),
        ["1970-01-01T00:00:01.500000", "33658-09-27T01:46:40"],
    ),
    "zoned": (
        counts([0, -(2**63) + 1], pa.timestamp("us", "+02:00")),
        ["1970-01-01T02:00:00+02:00", "-infinity"],
    ),
    "unknown zone": (
        counts([0, None], pa.timestamp("ns", "Mars/Olympus")),
        ["1970-01-01T00:00:00+00:00", None],
    ),
    "time": (counts([1001, None], pa.time64("ns")), ["00:00:00.000001", None]),
    "duration": (counts([1, 15 * 10**8], pa.duration("ns")), [1e-9, 1.5]),
    "dictionary": (pa.array(["x", None]).dictionary_encode(), ["x", None]),
    "binary": (pa.array([b"text", b"\xff"]), ["text", "/w=="]),
    "map": (
        pa.array([[(b"k", 0.1)], None], pa.map_(pa.binary(), pa.float32())),
        [{"k": 0.1}, None],
    ),
    "list": (pa.array([[0.1, None], None], pa.large_list(pa.float32())), [[0.1, None], None]),
    "null": (pa.nulls(2), [None, None]),
    "uuid": (pa.array([UUID.bytes, None], pa.uuid()), [str(UUID), None]),
    "json": (pa.array(['{"a": [1]}', None], pa.json_()), [{"a": [1]}, None]),
}


@pytest.mark.parametrize("save", [parquet, arrow_file])
@pytest.mark.parametrize("kind", TYPES)
def test_every_type_at_every_depth(kind, save):
    column, values = TYPES[kind]
    column, values = pa.concat_arrays([column, column]), values * 2
    inside = pa.StructArray.from_arrays([column], ["x"])
    deep = pa.ListArray.from_arrays([0, 1, 2, 3, 4], inside)
    points = read(Path("a"), save({"vector": [[1.5]] * 4, "top": column, "deep": deep}))
    assert [(m.get("top"), m["deep"]) for _, _, m in points] == [(v, [{"x": v}]) for v in values]


def test_types_that_only_arrow_has():
    columns = {
        "vector": pa.array([[1.5]], pa.list_view(pa.float32())),
        "span": pa.array([(1, 2, 3)], pa.month_day_nano_interval()),
        "either": pa.UnionArray.from_sparse(
            pa.array([1], pa.int8()), [pa.array([1]), pa.array(["x"])]
        ),
        "view": pa.array(["x"], pa.string_view()),
    }
    metadata = {"span": {"months": 1, "days": 2, "nanoseconds": 3}, "either": "x", "view": "x"}
    assert read(Path("a.arrow"), arrow_file(columns)) == [("0", [1.5], metadata)]


@pytest.mark.parametrize("kind", [pa.binary(), pa.binary(16), pa.uuid()])
def test_binary_uuids(kind):
    ids = [UUID, uuid.UUID(int=2**128 - 9)]
    column = pa.array([id.bytes for id in ids], kind)
    content = parquet({"key": column, "owner_id": column, "vector": [[1.5]] * 2})
    assert read(Path("a.parquet"), content) == [
        (str(id), [1.5], {"owner_id": str(id)}) for id in ids
    ]


def safetensors(**tensors):
    header, data = {"__metadata__": {"format": "pt"}}, b""
    for name, (kind, values) in tensors.items():
        offsets = [len(data), len(data) + values.nbytes]
        header[name] = {"dtype": kind, "shape": values.shape, "data_offsets": offsets}
        data += values.tobytes()
    text = json.dumps(header).encode() + b"  "
    return struct.pack("<Q", len(text)) + text + data


@pytest.mark.parametrize(
    ("kind", "values"),
    [
        ("F32", WHOLE.astype("<f4")),
        ("F16", WHOLE.astype("<f2")),
        ("BF16", WHOLE.astype("<f4").view("<u2")[:, 1::2]),
        ("I8", WHOLE.astype("i1")),
    ],
)
def test_safetensors(kind, values):
    assert read(Path("download"), safetensors(weight=(kind, values))) == WHOLE_POINTS


def test_safetensors_with_ids_and_tokens():
    content = safetensors(
        ids=("I64", np.arange(6) + 10), input_ids=("I64", WHOLE), pooled=("F32", VECTORS)
    )
    assert read(Path("a.safetensors"), content) == [
        (str(row + 10), VECTORS[row].tolist(), {"input_ids": WHOLE[row].tolist()})
        for row in range(6)
    ]


def test_safetensors_as_the_library_saves_them_and_packed():
    tensors = {"weight": WHOLE.astype(ml_dtypes.bfloat16), "scale": np.array(2.0)}
    assert read(Path("a.safetensors.gz"), gzip.compress(save(tensors))) == WHOLE_POINTS


@pytest.mark.skipif(sys.platform != "linux", reason="reads the process's own maps")
def test_safetensors_are_not_left_mapped_between_blocks(tmp_path):
    path = tmp_path / "mapped.safetensors"
    path.write_bytes(save({"weight": VECTORS}))
    with path.open("rb") as file:
        rows = arrays.read_safetensors(file, Overrides(), ignore).rows
        mapped = [str(path) in Path("/proc/self/maps").read_text() for _ in rows]
    assert mapped == [False] * len(VECTORS)


def big_ann(values):
    return struct.pack("<II", *values.shape) + values.tobytes()


@pytest.mark.parametrize(
    ("suffix", "kind"), [("fbin", "<f4"), ("f16bin", "<f2"), ("u8bin", "u1"), ("i8bin", "i1")]
)
def test_big_ann(suffix, kind):
    content = big_ann(WHOLE.astype(kind))
    assert read(Path(f"base.{suffix}"), content) == WHOLE_POINTS
    assert read(Path(f"base.{suffix}.gz"), gzip.compress(content)) == WHOLE_POINTS
    assert read(Path("base.bin"), content, format=suffix) == WHOLE_POINTS


def test_the_first_part_of_a_big_ann_file_keeps_its_format_in_its_name():
    assert read(Path("base.1B.fbin.crop_nb_6"), big_ann(VECTORS)) == NUMBERED


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.fbin", big_ann(VECTORS)[:-1], "cut short after 5 of its 6 rows"),
        ("a.u8bin", big_ann(VECTORS), "of another type"),
        ("a.fbin", big_ann(WHOLE.astype("u1")), "of another type"),
        ("a.u8bin.gz", gzip.compress(big_ann(VECTORS)), "of another type"),
        ("a.fbin", b"<html>Not found</html>", "not in this format"),
        ("a.safetensors", safetensors(a=("F32", VECTORS))[:-1], "cut short"),
        ("a.safetensors", safetensors(a=("F16", VECTORS)), "cut short or damaged"),
        ("a.safetensors", safetensors(a=("F8_E4M3", WHOLE.astype("u1"))), "type F8_E4M3"),
        ("a.safetensors", safetensors(a=("F33", VECTORS)), "damaged.*F33"),
        ("a.safetensors", safetensors(a=("F32", VECTORS))[:20], "cut short or damaged"),
        ("a.safetensors", safetensors(a=("F32", VECTORS), b=("F32", VECTORS)), "--vector-column"),
        ("a.npz", saved(np.savez, input_ids=WHOLE), "do not look like a vector"),
        (
            "a.jsonl.zst",
            pa.compress(b'{"vector": [1]}\n' * 99, "zstd", asbytes=True)[:-4],
            "cannot be read",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_damaged_or_doubtful_file_is_named(name, content, cause):
    with pytest.raises(FileError, match=cause):
        read(Path(name), content)


@pytest.mark.parametrize("new", [pa.ipc.new_file, pa.ipc.new_stream])
@pytest.mark.parametrize(
    ("column", "values"),
    [
        (
            pa.UnionArray.from_dense(
                pa.array([0, 1], pa.int8()),
                pa.array([0, 0], pa.int32()),
                [pa.array([7]), pa.array(["x"])],
            ),
            [7, "x"],
        ),
        (
            pa.UnionArray.from_sparse(
                pa.array([0, 1], pa.int8()), [pa.array([7, 0]), pa.array(["", "x"])]
            ),
            [7, "x"],
        ),
        (
            pa.array([(1, 2, 3), None], pa.month_day_nano_interval()),
            [{"months": 1, "days": 2, "nanoseconds": 3}, None],
        ),
    ],
    ids=["dense union", "sparse union", "interval"],
)
def test_rare_types_after_an_empty_batch(tmp_path, new, column, values):
    batch = pa.record_batch({"vector": [[1.5], [2.5]], "c": column})
    with new(tmp_path / "a.arrow", batch.schema) as writer:
        writer.write_batch(batch.slice(0, 0))
        writer.write_batch(batch)
    points = read(tmp_path / "a.arrow", (tmp_path / "a.arrow").read_bytes())
    assert [metadata.get("c") for _, _, metadata in points] == values


def type_from_format(format):
    """pyarrow has no constructor for some types that other writers use."""
    schema, text = (ctypes.c_void_p * 9)(), ctypes.c_char_p(format)
    pa.int32()._export_to_c(ctypes.addressof(schema))
    schema[0] = ctypes.cast(text, ctypes.c_void_p).value
    return pa.DataType._import_from_c(ctypes.addressof(schema))


def test_intervals_of_months_and_of_days(tmp_path):
    months, days = pa.array([None, 5], pa.int32()), pa.array([[], [(7 << 32) + 3]])
    rows = pa.record_batch({"vector": [[1.5], [2.5]], "m": months, "d": days}).to_struct_array()
    kinds = {"m": type_from_format(b"tiM"), "d": pa.list_(type_from_format(b"tiD"))}
    batch = pa.RecordBatch.from_struct_array(
        rows.view(pa.struct({"vector": rows.type[0].type} | kinds))
    )
    points = read(tmp_path / "a.arrow", arrow_file(batch))
    assert [metadata for _, _, metadata in points] == [
        {"d": []},
        {
            "m": {"months": 5, "days": 0, "nanoseconds": 0},
            "d": [{"months": 0, "days": 3, "nanoseconds": 7_000_000}],
        },
    ]
