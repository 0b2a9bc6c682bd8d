"""`orthoplex ingest`: loads files, documents or a table, and makes the collection if need be."""

import sys
import time
from collections import Counter
from contextlib import closing
from dataclasses import fields, replace
from functools import reduce
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from ...client.errors import OrthoplexError
from ...ingest.files.sources import REJECTS_SUFFIX, Source, find_sources
from ...ingest.files.table import Overrides
from ...ingest.loading.embedding import note_truncated
from ...ingest.loading.load import BadRowError, Load, LoadOptions
from ...ingest.loading.rejects import Rejects
from ..parsing import at_most_one, command
from ..target import targeted
from ..terminal import counted, note, print_error, print_json, printable, showing_progress
from .documents import load_documents
from .dry_run import show_first_rows
from .flags import FLAGS, is_about_table, settle_embedding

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


@targeted
def _ingest(**given: Any) -> int:
    at_most_one("--id-column", "--row-numbers")
    at_most_one("--table", "--query")
    at_most_one("--follow", "--unfollow")
    args = SimpleNamespace(**given)
    settle_embedding(args)
    if args.documents:
        return load_documents(args)
    if not is_about_table(args):
        return _load_files(args)
    try:
        import psycopg  # noqa: F401
    except ImportError:
        raise OrthoplexError(
            "reading from Postgres needs its driver, which is in the extra 'postgres': "
            "pip install '.[postgres]'"
        ) from None
    from .table import load_table

    load_table(args)
    return 0


run = command(reduce(lambda run, flag: flag(run), reversed(FLAGS), _ingest))


def _load_files(args: SimpleNamespace) -> int:
    overrides = Overrides(**{field.name: getattr(args, field.name) for field in fields(Overrides)})
    if overrides.no_vectors and (overrides.named_vectors or overrides.vector_column is not None):
        raise ValueError("--no-vectors cannot go with --vector-column or --named-vector")
    if len(dict(overrides.named_vectors)) < len(overrides.named_vectors):
        raise ValueError("--named-vector gives one name twice")
    if args.embedding:  # it would have to guess whether a column of numbers is a vector
        has_none = not overrides.named_vectors and overrides.vector_column is None
        overrides = replace(overrides, no_vectors=has_none)
    metadata = tuple(map(_metadata_file, args.metadata))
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
        dtype=args.store_as,
        embedding=args.embedding,
    )
    rejects = Rejects(args.rejects or Path(args.collection + REJECTS_SUFFIX))
    skipping = args.skip_bad or args.rejects is not None
    if args.dry_run:
        return show_first_rows(options, skipping, args.as_json)
    inputs = [source.path.resolve() for source in sources if source.path] + apart
    if skipping and rejects.path.resolve() in inputs:
        raise ValueError(f"rejects would overwrite {rejects.path}. Name another with --rejects")

    if not args.target.is_local:
        sys.setswitchinterval(SWITCH_SECONDS)
    started = time.monotonic()
    with args.target.connected(create=True) as client, closing(rejects):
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
        note_truncated(load.truncated, note)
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
        count = (found := client.get_collection(args.collection)).count
    seconds = time.monotonic() - started

    if count < load.stored and not found.expiry:
        note(f"Ids repeat: {counted(load.stored - count, 'row')} replaced an earlier one")
    if args.as_json:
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
