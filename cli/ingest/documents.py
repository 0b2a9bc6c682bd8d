"""`orthoplex ingest --documents`: loads passages of text, and says what changed."""

import time
from contextlib import AbstractContextManager, suppress
from dataclasses import asdict
from pathlib import Path
from types import SimpleNamespace

from ...client.blocking import BlockingRoutes
from ...client.errors import NotFoundError
from ...client.results import Model
from ...ingest.documents.cutting import Cutter
from ...ingest.documents.folders import Named, find_documents
from ...ingest.documents.load import LONGEST_PREFIX, TEXT, DocumentLoad, folder_prefix, passages_of
from ...ingest.documents.reading import SUFFIXES
from ...ingest.files.table import blamed_on, quoted_names
from ...ingest.loading.embedding import Embedding, embeds_of, note_truncated
from ..target import Target
from ..terminal import counted, note, print_json, printable, showing_progress
from .dry_run import SHOWN_ROWS, print_points


def load_documents(args: SimpleNamespace) -> int:
    """Returns the exit status, which is 1 if a file could not be read, or with --skip-bad none."""
    started, found = time.monotonic(), [find_documents(name, note) for name in args.files]
    total = sum(len(named.files) for named in found)
    for named in found if args.prune else ():
        if not named.files:
            raise ValueError(
                f"{named.path} has no documents, so --prune would delete all its passages. "
                "Nothing was changed. Is its volume mounted? "
                "To delete them on purpose, use orthoplex delete or orthoplex drop"
            )
    if not (total or any(named.unlisted for named in found)):
        raise ValueError(f"no file there ends in {', '.join(SUFFIXES)}")
    if args.id_prefix is not None and len({named.folder for named in found}) > 1:
        raise ValueError("--id-prefix stands for one folder, so load each by itself")
    if len((args.id_prefix or "").encode()) > LONGEST_PREFIX:
        raise ValueError(f"with --documents, --id-prefix has at most {LONGEST_PREFIX} bytes")

    with _connected(args) as client:
        cutter = Cutter(model := _model(client, args))
        if args.dry_run:
            return _preview(found, cutter, args)
        if not total:
            client.get_collection(args.collection)
        elif model:
            embedding = Embedding(TEXT, model.name, args.metric, args.store_as, args.index)
            embedding.collection(client, args.collection, note)
        else:
            client.create_collection(args.collection, vectors={}, exist_ok=True)
        options = args.encoding, args.id_prefix, args.prune, args.batch_size
        tally = (load := DocumentLoad(client, args.collection, cutter, *options, note)).tally
        with showing_progress("Loading") as update:

            def report() -> None:
                done = tally.documents + len(tally.failed)
                update(
                    done / max(total, done, 1), counted(tally.stored + tally.unchanged, "passage")
                )

            for named in found:
                load.load(named, report)
        count = client.count(args.collection)
    seconds = time.monotonic() - started

    note_truncated(tally.truncated, note)
    if tally.gone:
        note(f"The passages of {counted(tally.gone, 'missing file')} stay. --prune deletes them")
    if tally.failed:
        note(f"Could not read {quoted_names(tally.failed)}. Any earlier passages of those stay")
    if args.as_json:
        totals = {"count": count, "seconds": round(seconds, 3)}
        print_json({"collection": args.collection} | asdict(tally) | totals)
    else:
        read = f"Read {counted(tally.documents, 'document')} in {seconds:,.1f} s"
        changes = f"stored {counted(tally.stored, 'passage')}, kept {tally.unchanged:,}"
        holds = f"{args.collection!r} now holds {count:,}"
        print(printable(f"{read}: {changes}, deleted {tally.deleted:,}. {holds}."))
    return int(bool(tally.failed) and not (args.skip_bad and tally.documents))


def _connected(args: SimpleNamespace) -> AbstractContextManager[BlockingRoutes]:
    """A dry run needs the model, but makes no database."""
    target: Target = args.target.or_default_folder(create=True)
    if args.dry_run and target.data_dir and not (target.database or Path(target.data_dir).exists()):
        from ...client import local  # the database is slow to import

        return local.open(local.MEMORY, models=target.models)
    return target.connected(create=not args.dry_run)


def _model(client: BlockingRoutes, args: SimpleNamespace) -> Model | None:
    """The one that is named, or else the collection's own."""
    names = [args.embed] if args.embed else []
    with suppress(NotFoundError):
        embeds = embeds_of(client.get_collection(args.collection)).values()
        names += [each["model"] for each in embeds if each["field"] == TEXT]
    if not (names or args.no_vectors):
        raise ValueError(
            "name a model, as in --embed all-MiniLM-L6-v2, or give --no-vectors for keywords alone"
        )
    return client.get_model(names[0]) if names else None


def _preview(found: list[Named], cutter: Cutter, args: SimpleNamespace) -> int:
    points: list[dict[str, object]] = []
    for named in found:
        prefix = folder_prefix(named.folder) if args.id_prefix is None else args.id_prefix
        for path in named.files:
            if len(points) < SHOWN_ROWS:
                with blamed_on(str(path)):
                    passages = passages_of(path, named.folder, prefix, cutter, args.encoding)
                points += [{"id": id, "metadata": each} for id, each in passages.items()]
    if args.as_json:
        print_json({"points": points[:SHOWN_ROWS], "rejects": [], "stored": 0})
    else:
        print_points([point | {"vector": None} for point in points[:SHOWN_ROWS]])
    note("This was a dry run, so nothing was stored.")
    return 0
