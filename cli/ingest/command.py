"""`orthoplex ingest`: loads files of vectors into a collection, which it makes if need be."""

import argparse
import sys
import time
from collections import Counter
from contextlib import closing
from dataclasses import fields
from pathlib import Path

from ...client.errors import OrthoplexError
from ...client.wire import MAX_ITEMS
from ...ingest.files.formats import FORMATS
from ...ingest.files.records.packed import DTYPES
from ...ingest.files.sources import REJECTS_SUFFIX, Source, find_sources
from ...ingest.files.table import Overrides
from ...ingest.loading.load import BadRowError, Load, LoadOptions
from ...ingest.loading.rejects import Rejects
from .. import flags
from ..terminal import counted, note, print_error, print_json, printable, showing_progress
from . import table_flags as postgres
from .dry_run import show_first_rows

# The sending thread needs the interpreter for a moment at each write to its socket. At the usual
# 5 ms it would wait that long each time for the reading thread, with the server idle.
SWITCH_SECONDS = 0.0002
# What a line of a text file can be, and the summary's words for it.
LINE_KINDS = {
    "rows": "with a row",
    "continued": "inside a quoted cell",
    "header": "header",
    "blank": "blank",
    "title": "skipped as a title",
    "comment": "skipped as a comment",
    "sql": "skipped as other SQL",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declares the files, the flags of the load, and one for each field of `Overrides`."""
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="a file, a folder, or - for standard input")
    flags.add_collection(parser)
    add("--metric", choices=flags.METRICS, help="of a new collection (default cosine)")
    add("--index", type=flags.json_object, metavar="JSON", help="a new collection's index settings")
    add("--id-prefix", metavar="TEXT", help="put this before every id")
    add(
        "--metadata",
        action="append",
        metavar="FILE",
        help="a file with an id or metadata for each vector, in the same order",
    )
    add(
        "--named-vector",
        dest="named_vectors",
        action="append",
        type=_name_and_column,
        metavar="NAME=COLUMN",
        help="load a column as a dense, sparse or multi vector of this name; may repeat",
    )
    add("--no-vectors", action="store_true", help="load rows that have none, for keyword search")
    add("--dry-run", action="store_true", help="show the first rows as points, and store nothing")
    add("--skip-bad", action="store_true", help="go on past bad rows, and write them to a file")
    add("--rejects", type=Path, metavar="FILE", help=f"that file (default NAME{REJECTS_SUFFIX})")
    add(
        "--batch-size",
        type=flags.whole_number(1, MAX_ITEMS),
        default=MAX_ITEMS,
        metavar="N",
        help="the most points in a request (default: as many as make 8 MiB)",
    )

    group = parser.add_argument_group("where what is detected is wrong")
    add, ids = group.add_argument, group.add_mutually_exclusive_group().add_argument
    add("--format", choices=FORMATS, help="the files' format")
    add("--records", metavar="PATH", help="where JSON has its records, a dump's table, or a sheet")
    ids("--id-column", metavar="NAME", help="the column of ids, or a path such as doc.key")
    ids("--row-numbers", action="store_true", help="take no column for the ids")
    add("--vector-column", metavar="NAME", help="or one column a dimension: FIRST:LAST or A,B,C")
    add("--dtype", choices=DTYPES, help="of the numbers in a vector that is bytes or base64")
    for kind, text in (("skip", "leave this column out"), ("text", "keep this CSV column as text")):
        add(f"--{kind}-column", dest=f"{kind}_columns", action="append", metavar="NAME", help=text)
    add("--encoding", type=_encoding, help="of text files, such as cp1251")
    add("--delimiter", type=_delimiter, metavar="CHAR", help="between CSV cells, or 'tab'")
    add("--decimal", choices=".,", metavar=".|,", help="the decimal mark in CSV")
    add("--header", action=argparse.BooleanOptionalAction, help="whether CSV has a header")
    add("--quotes", action=argparse.BooleanOptionalAction, help='whether " encloses cells in CSV')
    postgres.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Loads the files and says how many points were stored. Returns the exit status."""
    if postgres.is_wanted(args):
        return postgres.run(args)
    given = {field.name: getattr(args, field.name) for field in fields(Overrides)}
    overrides = Overrides(**{name: value for name, value in given.items() if value is not None})
    if overrides.no_vectors and (overrides.named_vectors or overrides.vector_column is not None):
        raise ValueError("--no-vectors cannot go with --vector-column or --named-vector")
    if len(dict(overrides.named_vectors)) < len(overrides.named_vectors):
        raise ValueError("--named-vector gives one name twice")
    metadata = tuple(map(_metadata_file, args.metadata or ()))
    apart = [source.path.resolve() for source in metadata if source.path]
    sources = find_sources(args.files, note, leave_out=apart)
    options = LoadOptions(
        sources,
        args.collection,
        args.metric,
        args.index,
        overrides,
        args.id_prefix,
        args.batch_size,
        metadata,
    )
    rejects = Rejects(args.rejects or Path(args.collection + REJECTS_SUFFIX))
    skipping = args.skip_bad or args.rejects is not None
    if args.dry_run:
        return show_first_rows(options, skipping, args.json)
    inputs = [source.path.resolve() for source in sources if source.path] + apart
    if skipping and rejects.path.resolve() in inputs:
        raise ValueError(f"rejects would overwrite {rejects.path}. Name another with --rejects")

    sys.setswitchinterval(SWITCH_SECONDS)
    started = time.monotonic()
    with flags.connected(args) as client, closing(rejects):
        with showing_progress("Loading") as update:
            load = Load(
                client,
                options,
                rejects if skipping else None,
                note,
                lambda share, stored: update(share, counted(stored, "point")),
            )
            try:
                load.run()
            except (OrthoplexError, OSError, KeyboardInterrupt) as error:
                return _stopped(error, load.stored, args.collection)
        lines = _lines(load.lines)
        if lines:
            kinds = (
                f"{n:,} {LINE_KINDS[kind]}" for kind, n in lines.items() if n and kind != "total"
            )
            note(f"Read {counted(lines['total'], 'line')}: {', '.join(kinds)}")
        if rejects.count:
            note(f"Skipped {counted(rejects.count, 'bad row')}; see {rejects.path}")
        if not load.has_collection:
            raise ValueError("no points were found, so nothing was stored")
        count = client.get_collection(args.collection).count
    seconds = time.monotonic() - started

    if count < load.stored:
        note(f"Ids repeat: {counted(load.stored - count, 'row')} replaced an earlier one")
    if args.json:
        skipped = {
            "skipped": rejects.count,
            "rejects": str(rejects.path) if rejects.count else None,
        }
        totals = {"stored": load.stored, "count": count, "seconds": round(seconds, 3)}
        print_json({"collection": args.collection} | totals | skipped | {"lines": lines})
    else:
        stored = f"Stored {counted(load.stored, 'point')} in {seconds:,.1f} s"
        print(printable(f"{stored}. {args.collection!r} now holds {count:,}."))
    return 0


def _lines(tally: Counter[str]) -> dict[str, int] | None:
    """How many lines the files have, and how many of each kind. None if they have no lines."""
    others = {kind: tally[kind] for kind in LINE_KINDS if kind != "rows"}
    total = tally["total"]
    return {"total": total, "rows": total - sum(others.values())} | others if total else None


def _metadata_file(name: str) -> Source:
    if not Path(name).is_file():
        raise ValueError(f"--metadata {name}: no such file. It is read twice, so no pipe will do")
    return Source(Path(name), name)


def _stopped(error: BaseException, stored: int, collection: str) -> int:
    interrupted = isinstance(error, KeyboardInterrupt)
    print_error(InterruptedError("interrupted") if interrupted else error)
    advice = "The same command finishes the job, with no duplicates." if stored else ""
    if isinstance(error, BadRowError):
        advice = "Mend the row and run the same command, or add --skip-bad."
    points = f"{counted(stored, 'point')} {'is' if stored == 1 else 'are'}"
    note(f"{points} stored in {collection!r} from this load. {advice}".rstrip())
    return 130 if interrupted else 1


def _name_and_column(text: str) -> tuple[str, str]:
    name, sign, column = text.partition("=")
    if not (name and sign):
        raise argparse.ArgumentTypeError(f"{text!r} does not have the form NAME=COLUMN")
    return name, column


def _encoding(name: str) -> str:
    try:
        "".encode(name)
    except LookupError:
        raise argparse.ArgumentTypeError(f"{name!r} is not a text encoding") from None
    return name


def _delimiter(text: str) -> str:
    text = "\t" if text in ("tab", "\\t") else text
    if len(text) != 1 or text in '"\r\n':
        raise argparse.ArgumentTypeError("it must be one character, or 'tab'")
    return text
