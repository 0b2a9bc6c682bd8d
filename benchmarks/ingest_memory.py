"""The speed of `orthoplex ingest` in each format, and its memory on a file ten times as long.

`python -m benchmarks.ingest_memory [FILE...]` exits with 1 if a larger file takes a tenth more.
"""

import argparse
import json
import struct
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from orthoplex.client import Client

from .report import Targets, machine, table
from .serving import COMMAND, orthoplex

Vectors = NDArray[np.float32]

DIM = 128
GROWTH = 10
ALLOWED = 1.1
PRINTED_ROWS = 1000  # a text file repeats these under new ids, since printing numbers is slow
INGEST = [COMMAND, "ingest"]

# A child's peak starts at its parent's size, so a small process stands between.
MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def _text(head: str, row: str, between: str, foot: str, path: Path, vectors: Vectors) -> None:
    printed = [between.join(f"{x:.5f}" for x in vector) for vector in vectors[:PRINTED_ROWS]]
    with pa.output_stream(path, buffer_size=1 << 20) as file:  # packed as its suffix says
        file.write(head.encode())
        for id in range(len(vectors)):
            line = row % (id, printed[id % PRINTED_ROWS])
            file.write((line if id else line.removeprefix(",")).encode())
        file.write(foot.encode())


def _points(vectors: Vectors) -> pa.Table:
    column = pa.FixedSizeListArray.from_arrays(vectors.ravel(), DIM)
    return pa.table({"id": np.arange(len(vectors)), "vector": column})


def _parquet(path: Path, vectors: Vectors) -> None:
    pq.write_table(_points(vectors), path, row_group_size=len(vectors))  # the hardest to stream


def _arrow(path: Path, vectors: Vectors) -> None:
    points = _points(vectors)
    with pa.ipc.new_stream(path, points.schema) as writer:
        writer.write_table(points, max_chunksize=1000)  # as Hugging Face does


def _safetensors(path: Path, vectors: Vectors) -> None:
    tensor = {"dtype": "F32", "shape": vectors.shape, "data_offsets": [0, vectors.nbytes]}
    header = json.dumps({"embeddings": tensor}).encode()
    path.write_bytes(struct.pack("<Q", len(header)) + header + vectors.tobytes())


def _fbin(path: Path, vectors: Vectors) -> None:
    path.write_bytes(struct.pack("<II", *vectors.shape) + vectors.tobytes())


def _described(path: Path, vectors: Vectors) -> None:
    np.save(path, vectors)
    rows = (f"p{row}\t{row % 100}\n" for row in range(len(vectors)))
    path.with_suffix(".metadata").write_text("".join(["id\tgroup\n", *rows]))


def _hdf5(path: Path, vectors: Vectors) -> None:
    with h5py.File(path, "w") as file:
        file["train"] = vectors


def _fvecs(path: Path, vectors: Vectors) -> None:
    np.insert(vectors.view(np.int32), 0, DIM, axis=1).tofile(path)


_OBJECT = '{"id": %d, "vector": [%s]}'
_HEADER = ",".join(["id", *(f"dim_{at}" for at in range(DIM))]) + "\n"
_HIT = ',{"_id": "%d", "_source": {"year": 1990, "dense": [%s]}}'
_COPY = """CREATE TABLE items (
    id bigint,
    live boolean,
    embedding vector
);
COPY items (id, live, embedding) FROM stdin;
"""
WRITERS: dict[str, Callable[[Path, Vectors], None]] = {
    "rows.npy": np.save,
    "fortran.npy": lambda path, vectors: np.save(path, np.asfortranarray(vectors)),
    "arrays.npz": lambda path, vectors: np.savez(path, id=np.arange(len(vectors)), emb=vectors),
    "table.parquet": _parquet,
    "described.npy": _described,
    "table.arrow": _arrow,
    "matrix.safetensors": _safetensors,
    "base.fbin": _fbin,
    "train.hdf5": _hdf5,
    "base.fvecs": _fvecs,
    "lines.jsonl": partial(_text, "", _OBJECT + "\n", ",", ""),
    "lines.jsonl.gz": partial(_text, "", _OBJECT + "\n", ",", ""),
    "lines.jsonl.zst": partial(_text, "", _OBJECT + "\n", ",", ""),
    "search.json": partial(_text, '{"took": 1, "hits": {"hits": [', _HIT, ",", "]}}"),
    "dump.sql": partial(_text, _COPY, "%d\tt\t[%s]\n", ",", "\\.\n"),
    "typed.csv": partial(_text, "id,year,embedding\n", '%d,1990,"[%s]"\n', ",", ""),
    "array.json": partial(_text, "[", "," + _OBJECT, ",", "]"),
    "table.csv": partial(_text, _HEADER, "%d,%s\n", ",", ""),
    "glove.txt": partial(_text, "", "word%d %s\n", " ", ""),
}


def _load(client: Client, path: Path, rows: int) -> tuple[float, float]:
    """The client's peak memory in MiB, and the rows a second from first read to last commit."""
    WRITERS[path.name](path, np.random.default_rng(0).standard_normal((rows, DIM), np.float32))
    ingest = [*INGEST, str(path), "--collection", "load", "--url", client.url, "--json"]
    if (metadata := path.with_suffix(".metadata")).exists():
        ingest += ["--metadata", str(metadata)]
    done = subprocess.run([sys.executable, "-c", MEASURE, *ingest], capture_output=True, text=True)
    if done.returncode or client.drop_collection("load").count != rows:
        raise SystemExit(f"{path.name} was not loaded in full:\n{done.stderr}")
    result, peak = done.stdout.rsplit(maxsplit=1)
    mib = int(peak) / (1 << (20 if sys.platform == "darwin" else 10))
    return mib, rows / json.loads(result)["seconds"]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", metavar="FILE", help=f"of {', '.join(WRITERS)}")
    parser.add_argument("--rows", type=int, default=30_000, help="of the smaller file")
    parser.add_argument("--speed", action="store_true", help="load only the smaller files")
    args = parser.parse_args()
    if unknown := set(args.files) - set(WRITERS):
        parser.error(f"{unknown.pop()!r} is not one of {', '.join(WRITERS)}")

    sizes, rows, targets = (args.rows, GROWTH * args.rows), [], Targets()
    with tempfile.TemporaryDirectory() as folder, orthoplex() as server:
        client = Client(server.url)
        for name in args.files or WRITERS:
            path = Path(folder, name)
            small, speed = _load(client, path, sizes[0])
            row: tuple[object, ...] = (name, f"{speed:,.0f}", round(small))
            if not args.speed:
                large, _ = _load(client, path, sizes[1])
                row += (round(large),)
                targets.at_most(f"{name}: memory for ten times the rows", large / small, ALLOWED)
            rows.append(row)
            print(*row, file=sys.stderr)
            path.unlink()
    peaks = [f"Peak MiB for {count:,} rows" for count in sizes[: 1 if args.speed else 2]]
    table(
        f"The client at {DIM} dimensions, on {machine()}", ("File", "Rows a second", *peaks), rows
    )
    return int(targets.show() > 0)


if __name__ == "__main__":
    sys.exit(main())
