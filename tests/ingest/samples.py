"""One small set of points, the ways of saving it, and reading a file with no server."""

import csv
import io
import json
from contextlib import chdir

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from orthoplex.client import SparseVector
from orthoplex.ingest.files.points import FileSet, Reject
from orthoplex.ingest.files.sources import Source, find_sources
from orthoplex.ingest.files.table import Overrides, ignore

IDS = ["007", "9007199254740993", "café", "a b", "NA", "1e3"]
VECTORS = np.random.default_rng(0).normal(size=(6, 12)).astype(np.float32)
METADATA = [
    {"title": 'Say "né", twice', "year": 1990, "price": 2.5, "zip": "02134", "live": True},
    {"title": "1984", "year": 1991, "price": 0.25, "zip": "90210", "live": False},
    {"title": "two\nlines; one €", "year": -5, "price": 10.0, "zip": "10001", "live": True},
    {"title": "Straße", "price": 1.125, "zip": "60601", "live": False},
    {"title": "tab\there", "year": 2000, "price": 3.75, "zip": "00501", "live": True},
    {"title": "None", "year": 2001, "price": 4.5, "zip": "73301", "live": True},
]
FIELDS = list(METADATA[0])

POINTS = list(zip(IDS, VECTORS.tolist(), METADATA, strict=True))
BARE = [(id, vector, {}) for id, vector, _ in POINTS]
NUMBERED = [(str(row), vector, {}) for row, vector in enumerate(VECTORS.tolist())]
RECORDS = [{"id": id, "vector": vector} | metadata for id, vector, metadata in POINTS]


def listed(value):
    """A vector of any kind as plain Python; a sparse one is {index: weight}."""
    if isinstance(value, SparseVector):
        return dict(zip(value.indices.tolist(), value.values.tolist(), strict=True))
    return None if value is None else value.tolist()


def jsonl(records=RECORDS):
    return "".join(json.dumps(record, ensure_ascii=False) + "\n" for record in records)


def table(rows, **dialect):
    text = io.StringIO()
    csv.writer(text, lineterminator="\n", **dialect).writerows(rows)
    return text.getvalue()


def list_rows(printed=lambda vector: json.dumps(vector.tolist()), header=("id", "embedding")):
    """A table with the vector printed into one cell."""
    rows = zip(IDS, VECTORS, METADATA, strict=True)
    return [[*header, *FIELDS]] + [[i, printed(v), *map(m.get, FIELDS)] for i, v, m in rows]


def wide_rows(name="dim_{}".format):
    """A table with a column for each dimension."""
    header = ["id", *map(name, range(VECTORS.shape[1])), *FIELDS]
    return [header] + [[id, *vector, *map(metadata.get, FIELDS)] for id, vector, metadata in POINTS]


def saved(save, *args, **kwargs):
    file = io.BytesIO()
    save(file, *args, **kwargs)
    return file.getvalue()


def parquet(columns, **options):
    return saved(lambda file: pq.write_table(pa.table(columns), file, **options))


def arrow_file(columns, new=pa.ipc.new_file, compression=None):
    rows, file = pa.table(columns), io.BytesIO()
    with new(file, rows.schema, options=pa.ipc.IpcWriteOptions(compression=compression)) as writer:
        writer.write_table(rows, max_chunksize=4)
    return file.getvalue()


def write(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def read(path, content, **overrides):
    """Saves and reads a file. A point is (id, vector, metadata), and a reject "place: reason"."""
    with chdir(path.parent):
        return load(write(path, content).name, **overrides)


def load(*paths, metadata=(), note=ignore, **overrides):
    """Reads files and folders as `read` does."""
    sources = find_sources(list(map(str, paths)), note)
    beside = [source for path in metadata for source in find_sources([str(path)])]
    files, rows = FileSet(sources, Overrides(**overrides), beside, note), []
    for source in sources:
        with source.open() as raw, files.open(source, raw, note) as opened:
            rows += [
                f"{point.place}: {point.reason}"
                if isinstance(point, Reject)
                else (point.id, listed(point.vector), json.loads(point.metadata or "{}"))
                for point in (opened.points if opened else ())
            ]
    files.finish()
    return rows


def piped(raw):
    """Opens a stream as standard input would be."""
    return FileSet([], Overrides(), (), ignore).open(Source(None, "stdin"), raw, ignore)
