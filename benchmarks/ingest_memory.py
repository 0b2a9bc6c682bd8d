"""The peak memory of `orthoplex ingest` on a file and on one ten times as long, in each format.

`python -m benchmarks.ingest_memory [FILE...]` exits with 1 if a larger file takes a tenth more.
"""

import argparse
import gzip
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
from .serving import orthoplex

Vectors = NDArray[np.float32]

DIM = 128
GROWTH = 10
ALLOWED = 1.1
PRINTED_ROWS = 1000  # a text file repeats these under new ids, since printing numbers is slow
INGEST = [sys.executable, "-m", "orthoplex.client", "ingest"]

# A child's peak starts at its parent's size, so a small process stands between.
MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def _text(head: str, row: str, between: str, foot: str, path: Path, vectors: Vectors) -> None:
    printed = [between.join(f"{x:.5f}" for x in vector) for vector in vectors[:PRINTED_ROWS]]
    with gzip.open(path, "wt", 1) if path.suffix == ".gz" else path.open("w") as file:
        file.write(head)
        for id in range(len(vectors)):
            line = row % (id, printed[id % PRINTED_ROWS])
            file.write(line if id else line.removeprefix(","))
        file.write(foot)


def _parquet(path: Path, vectors: Vectors) -> None:
    column = pa.FixedSizeListArray.from_arrays(vectors.ravel(), DIM)
    points = pa.table({"id": np.arange(len(vectors)), "vector": column})
    pq.write_table(points, path, row_group_size=len(vectors))  # one group is the hardest to stream


def _hdf5(path: Path, vectors: Vectors) -> None:
    with h5py.File(path, "w") as file:
        file["train"] = vectors


def _fvecs(path: Path, vectors: Vectors) -> None:
    np.insert(vectors.view(np.int32), 0, DIM, axis=1).tofile(path)


_OBJECT = '{"id": %d, "vector": [%s]}'
_HEADER = ",".join(["id", *(f"dim_{at}" for at in range(DIM))]) + "\n"
WRITERS: dict[str, Callable[[Path, Vectors], None]] = {
    "rows.npy": np.save,
    "fortran.npy": lambda path, vectors: np.save(path, np.asfortranarray(vectors)),
    "arrays.npz": lambda path, vectors: np.savez(path, id=np.arange(len(vectors)), emb=vectors),
    "table.parquet": _parquet,
    "train.hdf5": _hdf5,
    "base.fvecs": _fvecs,
    "lines.jsonl.gz": partial(_text, "", _OBJECT + "\n", ",", ""),
    "array.json": partial(_text, "[", "," + _OBJECT, ",", "]"),
    "table.csv": partial(_text, _HEADER, "%d,%s\n", ",", ""),
    "glove.txt": partial(_text, "", "word%d %s\n", " ", ""),
}


def _peak_mib(client: Client, path: Path, rows: int) -> float:
    WRITERS[path.name](path, np.random.default_rng(0).standard_normal((rows, DIM), np.float32))
    ingest = [*INGEST, str(path), "--collection", "load", "--url", client.url]
    done = subprocess.run([sys.executable, "-c", MEASURE, *ingest], capture_output=True, text=True)
    if done.returncode or client.drop_collection("load").count != rows:
        raise SystemExit(f"{path.name} was not loaded in full:\n{done.stderr}")
    return int(done.stdout) / (1 << (20 if sys.platform == "darwin" else 10))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", metavar="FILE", help=f"of {', '.join(WRITERS)}")
    parser.add_argument("--rows", type=int, default=30_000, help="of the smaller file")
    args = parser.parse_args()
    if unknown := set(args.files) - set(WRITERS):
        parser.error(f"{unknown.pop()!r} is not one of {', '.join(WRITERS)}")

    sizes, rows, targets = (args.rows, GROWTH * args.rows), [], Targets()
    with tempfile.TemporaryDirectory() as folder, orthoplex() as server:
        client = Client(server.url)
        for name in args.files or WRITERS:
            path = Path(folder, name)
            small, large = (_peak_mib(client, path, count) for count in sizes)
            rows.append((name, path.stat().st_size >> 20, round(small), round(large)))
            targets.at_most(f"{name}: memory for ten times the rows", large / small, ALLOWED)
            print(*rows[-1], file=sys.stderr)
            path.unlink()
    header = ("File", "Larger file", *(f"Peak for {count:,} rows" for count in sizes))
    table(f"Client memory in MiB, at {DIM} dimensions, on {machine()}", header, rows)
    return int(targets.show() > 0)


if __name__ == "__main__":
    sys.exit(main())
