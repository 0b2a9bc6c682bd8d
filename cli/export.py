"""`orthoplex export`: writes a collection's points to a file that `orthoplex ingest` reads."""

import argparse
import gzip
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from ..client.errors import InvalidRequestError
from ..client.results import Collection, Page
from ..client.wire import BATCH_BYTES, MAX_ITEMS
from ..ingest.files.writing import write_jsonl, write_parquet
from ..ingest.loading.copying import exported
from . import flags
from .terminal import counted, note, print_json, printable, showing_progress

WRITERS = {"jsonl": write_jsonl, "parquet": write_parquet}
SUFFIXES = {".jsonl": "jsonl", ".ndjson": "jsonl", ".parquet": "parquet", ".pq": "parquet"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declares the file to write, and the flags that choose the points and the format."""
    parser.add_argument(
        "file", metavar="FILE", help="ends in .jsonl, .jsonl.gz or .parquet; - is standard output"
    )
    flags.add_collection(parser)
    flags.add_filter(parser)
    parser.add_argument("--format", choices=WRITERS, help="where the file's name does not tell")


def run(args: argparse.Namespace) -> int:
    """Writes the points a page at a time, and returns the exit status."""
    piped = args.file == "-"
    suffix = ".jsonl" if piped else Path(args.file.lower().removesuffix(".gz")).suffix
    if not (form := args.format or SUFFIXES.get(suffix)):
        raise ValueError(f"{args.file}: end its name in .jsonl or .parquet, or give --format")
    written = 0

    def pages() -> Iterator[Page]:
        nonlocal written
        after, limit = None, min(MAX_ITEMS, max(1, BATCH_BYTES // _point_bytes(collection)))
        while True:
            try:
                page = client.scroll(collection.name, after=after, limit=limit, filter=args.filter)
            except InvalidRequestError as error:
                if error.status != 413 or limit == 1:
                    raise
                limit = max(1, limit // 16)  # the metadata is large
                continue
            if page:
                yield page
            written += len(page)
            share = None if args.filter else min(1, written / max(collection.count, 1))
            update(share, counted(written, "point"))
            if (after := page.next) is None:
                return

    with flags.connected(args) as client:
        collection, about = exported(client, args.collection)
        with showing_progress("Exporting") as update, _output(args.file) as file:
            WRITERS[form](file, collection, about, pages())

    summary = f"Wrote {counted(written, 'point')} to {'standard output' if piped else args.file}."
    if piped:
        note(summary)
    elif args.json:
        print_json({"collection": collection.name, "file": args.file, "written": written})
    else:
        print(printable(summary))
    return 0


def _point_bytes(collection: Collection) -> int:
    """About how much of an answer one point's vectors take."""
    sizes = [
        4 * about.dim if about.kind == "dense" and about.dim else about.memory_bytes // about.count
        for about in collection.vectors.values()
        if about.count
    ]
    return max(1, 4 * (collection.dim or 0) + sum(sizes))


@contextmanager
def _output(name: str) -> Iterator[IO[bytes]]:
    """A file appears only once it is whole, so a failed export leaves an earlier one as it was."""
    if name == "-":
        yield sys.stdout.buffer
        return
    if os.path.exists(name) and not os.path.isfile(name):  # a pipe or a device
        with open(name, "wb") as pipe:
            yield pipe
        return
    path = Path(name).resolve()
    if not path.parent.is_dir():
        raise ValueError(f"{name}: its folder does not exist")
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as raw:
            with ExitStack() as stack:
                file: Any = raw
                if name.lower().endswith(".gz"):
                    file = stack.enter_context(gzip.GzipFile(path.name, "wb", 1, raw))
                yield file
            raw.flush()
            os.fsync(raw.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
