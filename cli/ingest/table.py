"""Does what the flags ask for: a load, a dry run, following or its end; and says how it went."""

import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import psycopg
from psycopg.sql import Composed

from ...client import wire
from ...client.blocking import BlockingRoutes
from ...ingest.cache import cache_file
from ...ingest.files.sources import REJECTS_SUFFIX
from ...ingest.loading.rejects import Rejects
from ...ingest.postgres import selects
from ...ingest.postgres.alterations import read_marks
from ...ingest.postgres.catalog import Relation, Table, describe, find_table, indexed_metrics
from ...ingest.postgres.change_table import ChangeTable, State
from ...ingest.postgres.connection import Database, TableError, explained
from ...ingest.postgres.copying import copy_once, other_ids
from ...ingest.postgres.destination import Destination, Wishes, checked, usual_dim
from ...ingest.postgres.follower import Follower
from ...ingest.postgres.installation import Installation
from ...ingest.postgres.own_ids import OwnIds
from ...ingest.postgres.policies import hides_rows
from ...ingest.postgres.roles import Choices, Roles, assign_roles
from ...ingest.postgres.rows import Row, read_rows
from ..terminal import counted, note, print_json, printable, showing_progress
from .dry_run import SHOWN_ROWS, print_points


def load_table(args: SimpleNamespace) -> None:
    try:
        with closing(Database(args.files[0])) as database:
            job = _unfollow if args.unfollow else _follow if args.follow else _load
            job(database, args)
    except psycopg.Error as error:
        raise TableError(explained(error)) from None
    except sqlite3.Error as error:
        raise TableError(f"the follower's list of ids in {cache_file('')}: {error}") from None


def _load(database: Database, args: SimpleNamespace) -> None:
    started = time.monotonic()
    with database.transaction(read_only=True):
        source = args.query if args.table is None else find_table(database, args.table)
        roles = assign_roles(describe(database, source), _choices(args))
        metric = _introduce(database, roles, args)
        if args.dry_run:
            return _preview(database, roles, metric, [], args)
    with _destination(args, metric) as (client, destination):
        destination.look_up(roles)
        with database.transaction(read_only=True), showing_progress("Loading") as update:
            roles = assign_roles(describe(database, source), _choices(args))
            copy_once(
                database,
                roles,
                destination,
                lambda: update(None, counted(destination.stored, "point")),
            )
        destination.sum_up()
        if not destination.stored and not (args.prune and destination.collection):
            raise TableError("no points were found, so nothing was stored")
        if args.prune:
            for ids in other_ids(database, roles, destination):
                destination.delete(ids)
        count = client.count(args.collection, min_version=destination.version)
    stored, pruned, seconds = destination.stored, destination.pruned, time.monotonic() - started
    if count < stored and not (destination.collection and destination.collection.expiry):
        note(f"Ids repeat: {counted(stored - count, 'row')} replaced an earlier one")
    if args.as_json:
        totals = {"stored": stored, "count": count, "seconds": round(seconds, 3), "deleted": pruned}
        path = _rejects_path(args) if destination.skipped else None
        skipped = {"skipped": destination.skipped, "rejects": path and str(path)}
        return print_json({"collection": args.collection} | totals | skipped)
    done = f"Stored {counted(stored, 'point')}" + (f" and deleted {pruned:,}" if pruned else "")
    print(f"{done} in {seconds:,.1f} s. {args.collection!r} now holds {count:,}.")


def _follow(database: Database, args: SimpleNamespace) -> None:
    changes, choices = _change_table(database, args), _choices(args)
    with database.transaction(read_only=True):
        table = find_table(database, args.table)
        relation, changes.schema = describe(database, table), table.schema
        if installed := changes.find():
            changes.check_whole()
            _refuse_another_table(changes, table, relation, args)
            choices = replace(choices, vector=choices.vector or _followed(changes).vector or None)
        roles = assign_roles(relation, choices, strict=not installed)
        read_marks(database, roles, changes.name)
        metric = _introduce(database, roles, args)
        _mention_other_followers(changes, relation)
        if args.dry_run:
            installation = Installation(database, changes, roles)
            statements = installation.mending() if installed else installation.creation()
            return _preview(database, roles, metric, statements, args)
    with _destination(args, metric) as (_, destination), closing(OwnIds(changes.name)) as own:
        Follower(database, table, choices, changes, destination, own, note).run(roles, installed)


def _unfollow(database: Database, args: SimpleNamespace) -> None:
    changes = _change_table(database, args)
    with database.transaction(read_only=True):
        found, table = changes.find(), None
        with suppress(TableError):  # it may have been dropped
            table = find_table(database, args.table) if args.table else None
        if table:
            relation = describe(database, table)
            _mention_other_followers(changes, relation)
            if found:
                with suppress(psycopg.ProgrammingError), database.connection.transaction():
                    _refuse_another_table(changes, table, relation, args)
    if not found:
        where = "--data-dir or --database," if args.target.is_local else "--url"
        raise TableError(
            f"nothing in this database is followed into {args.collection!r}. "
            f"Give the same --collection, {where} and --id-prefix as with --follow"
        )
    if args.dry_run:
        return _print_statements(database, changes.drop_statements())
    database.alter(changes.drop, note)
    OwnIds.delete(changes.name)
    if args.as_json:
        return print_json({"collection": args.collection, "removed": changes.name})
    print(printable(f"Removed {changes}. {args.collection!r} keeps its points."))


def _choices(args: SimpleNamespace) -> Choices:
    return Choices(
        args.id_column,
        args.row_numbers,
        args.id_prefix or "",
        args.vector_column,
        args.skip_columns,
        args.text_columns,
        bool(args.embedding),
    )


def _change_table(database: Database, args: SimpleNamespace) -> ChangeTable:
    return ChangeTable(database, args.target.shown_url, args.collection, args.id_prefix or "")


def _rejects_path(args: SimpleNamespace) -> Path | None:
    return args.rejects or (Path(args.collection + REJECTS_SUFFIX) if args.skip_bad else None)


@contextmanager
def _destination(
    args: SimpleNamespace, metric: str
) -> Iterator[tuple[BlockingRoutes, Destination]]:
    wishes = Wishes(
        args.collection,
        args.metric,
        metric,
        args.index,
        args.batch_size,
        args.prune,
        args.store_as,
        args.embedding,
    )
    path = _rejects_path(args)
    with args.target.connected(create=True) as client, closing(Rejects(path or Path())) as rejects:
        yield client, Destination(client, wishes, rejects if path else None, note)


def _introduce(database: Database, roles: Roles, args: SimpleNamespace) -> str:
    """Says what is made of the columns. Returns the metric that a new collection would get."""
    note(str(roles))
    if hides_rows(database, roles.relation):
        note("Row-level security applies to this role, so only the rows that it may see are read")
    if args.embedding:
        if "metadata" not in (
            names := [column.name for column in roles.metadata]
        ):  # it is unpacked
            args.embedding.check_among(names)
        return args.metric or "cosine"
    metrics = indexed_metrics(database, roles.vectors[0])
    indexed = "cosine" if "cosine" in metrics else next(iter(metrics), None)
    if len(metrics) > 1 and not args.metric:
        listed = " and ".join(metrics)
        note(f"Its indexes are for {listed}. A new collection gets {indexed}. Choose with --metric")
    if not roles.vector and (args.metric or indexed) not in (None, "dot"):
        note("A sparse vector is searched by the inner product, and by no other metric")
    return args.metric or indexed or "cosine"


def _followed(changes: ChangeTable) -> State:
    """Reads the comment if there is one, since that takes no right on the table."""
    return changes.lasting_state() or changes.state()


def _refuse_another_table(
    changes: ChangeTable, table: Table, relation: Relation, args: SimpleNamespace
) -> None:
    followed = _followed(changes).table
    if followed not in ("", str(table)) and changes.name not in changes.triggers(relation.oid):
        raise TableError(
            f"{args.collection!r} follows {followed}, not {table}. End that with --unfollow, "
            "or keep the points of each table apart with --id-prefix"
        )


def _mention_other_followers(changes: ChangeTable, relation: Relation) -> None:
    for name, purpose in changes.triggers(relation.oid).items():
        if name != changes.name:
            note(f"{relation.label} also has the trigger {name}: {purpose}")


def _preview(
    database: Database, roles: Roles, metric: str, new: list[Composed], args: SimpleNamespace
) -> None:
    rows = [*read_rows(database, roles, selects.all_rows(roles, SHOWN_ROWS))]
    dim = usual_dim(roles, rows)
    rows = [checked(row, dim or 0, metric, args.store_as) for row in rows]
    sound = [row for row in rows if not row.fault]
    bad = [{"place": f"id {row.id}", "reason": row.fault} for row in rows if row.fault]
    if args.as_json:
        sql = [statement.as_string(database.connection) for statement in new]
        print_json({"points": list(map(_as_point, sound)), "rejects": bad, "stored": 0, "sql": sql})
    else:
        print_points(list(map(_as_point, sound)))
        _print_statements(database, new)
    for row in bad:
        note(f"{row['place']}: {row['reason']}")
    shape = f"A new collection would have {dim:,} dimensions, {metric}. " if dim else ""
    note(f"{shape}This was a dry run, so nothing was stored or created.")


def _as_point(row: Row) -> dict[str, Any]:
    point = {"id": row.id, "vector": row.vector, "metadata": wire.loads(row.metadata)}
    named = {name: vars(sparse) for name, sparse in row.sparse.items()}
    return point | {"vectors": named} if named else point


def _print_statements(database: Database, statements: list[Composed]) -> None:
    for statement in statements:
        print(*map(printable, f"{statement.as_string(database.connection)};".split("\n")), sep="\n")
