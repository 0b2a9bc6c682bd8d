"""`orthoplex export`: writes a collection's points to a file that `orthoplex ingest` reads."""

import gzip
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, cast

import click

from ..client.errors import InvalidRequestError
from ..client.results import Collection, Page
from ..client.wire import BATCH_BYTES, MAX_ITEMS, AtMost
from ..index.syncing import replacing
from ..ingest.files.writing import write_jsonl, write_parquet
from ..ingest.loading.copying import exported
from ..server.qdrant.collections.defaults import DEFAULTS
from . import flags
from .flags import JsonObject
from .parsing import argument, command, option
from .target import Target, targeted
from .terminal import counted, note, print_json, printable, showing_progress

WRITERS = {"jsonl": write_jsonl, "parquet": write_parquet}
SUFFIXES = {".jsonl": "jsonl", ".ndjson": "jsonl", ".parquet": "parquet", ".pq": "parquet"}


@command
@argument("file", metavar="FILE", help=".jsonl, .jsonl.gz, .parquet, or - for standard output")
@flags.collection
@flags.filter
@option("--format", type=click.Choice(WRITERS), help="where the file's name does not tell")
@targeted
def run(
    file: str,
    name: str,
    filter: JsonObject | None,
    format: str | None,
    target: Target,
    as_json: bool,
) -> None:
    piped = file == "-"
    suffix = ".jsonl" if piped else Path(file.lower().removesuffix(".gz")).suffix
    if not (form := format or SUFFIXES.get(suffix)):
        raise ValueError(f"{file}: end its name in .jsonl or .parquet, or give --format")
    written = 0

    def pages() -> Iterator[Page]:
        nonlocal written
        after, limit = None, min(MAX_ITEMS, max(1, BATCH_BYTES // _point_bytes(collection)))
        while True:
            try:
                page = client.scroll(
                    collection.name, after=after, limit=AtMost(limit), filter=filter
                )
            except InvalidRequestError as error:
                if error.status != 413 or limit == 1:
                    raise
                limit = max(1, limit // 16)  # the metadata is large
                continue
            if page:
                yield page
            written += len(page)
            share = None if filter else min(1, written / max(collection.count, 1))
            update(share, counted(written, "point"))
            if (after := page.next) is None:
                return

    with target.connected() as client:
        collection, about = exported(client, name, DEFAULTS)
        with showing_progress("Exporting") as update, _output(file) as output:
            WRITERS[form](output, collection, about, pages())

    summary = f"Wrote {counted(written, 'point')} to {'standard output' if piped else file}."
    if piped:
        note(summary)
    elif as_json:
        print_json({"collection": collection.name, "file": file, "written": written})
    else:
        print(printable(summary))


def _point_bytes(collection: Collection) -> int:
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
    with replacing(path) as file:
        if name.lower().endswith(".gz"):
            with gzip.GzipFile(path.name, "wb", 1, file) as zipped:
                yield cast(IO[bytes], zipped)
        else:
            yield file
