"""Notices the changes that fire no row trigger: TRUNCATE, ALTER TABLE, and partitions that come
and go. Each leaves a mark in the catalog, which is compared with what was seen last.
"""

import hashlib
from dataclasses import dataclass

from .change_table import COPY_ALL, PRUNE, ChangeTable, State
from .connection import Database, TableError
from .roles import Roles

# TRUNCATE, and an ALTER that rewrites rows, give a table a new file. Disabling a trigger or
# attaching a partition writes the trigger's row anew, which changes its xmin.
_PARTS = """
    WITH RECURSIVE tree(oid) AS (
      SELECT %s::oid UNION ALL SELECT inhrelid FROM pg_inherits JOIN tree ON inhparent = tree.oid)
    SELECT c.oid, concat(relfilenode, ' ', t.xmin), tgenabled IN ('D', 'R'), CASE
        WHEN relkind IN ('v', 'm') THEN 'is a view'
        WHEN relkind = 'f' THEN 'is a foreign table'
        WHEN relpersistence <> 'p' THEN 'is unlogged, and a crash would empty it unseen'
        WHEN c.oid <> %s::oid AND NOT relispartition THEN 'inherits from it, but is no partition'
      END, relname
    FROM tree JOIN pg_class c USING (oid) LEFT JOIN pg_trigger t ON tgrelid = c.oid AND tgname = %s
"""
_LABELS = """
    SELECT 'label ' || e.oid, enumlabel
    FROM pg_enum e JOIN pg_type t ON enumtypid IN (t.oid, typelem)
    WHERE t.oid = ANY (%s::oid[])
"""
_FILLED = "SELECT oid FROM unnest(%s::oid[]) AS oid WHERE pg_relation_size(oid) > 0"


@dataclass(frozen=True)
class Marks:
    """The catalog's marks for a table."""

    columns: str
    parts: dict[str, str]  # the table and its partitions by oid, and the labels of its enums
    disabled: bool  # whether the trigger is, on any of them


def read_marks(database: Database, roles: Roles, trigger: str) -> Marks:
    """The marks as they are now. Raises if a trigger could not see every change to the rows."""
    relation = roles.relation
    tables = database.run(_PARTS, relation.oid, relation.oid, trigger)
    for *_, fault, name in tables:
        if fault:
            raise TableError(
                f"{relation.label} cannot be followed: {name!r} {fault}. "
                "To bring the collection up to date, load it again with --prune"
            )
    names = [column.name for column in roles.key]
    if not any(set(names) == set(key) for key in relation.unique_keys):
        raise TableError(
            f"--follow finds a row by its id, so {relation.label} needs a primary key, or a "
            f"unique index and NOT NULL, on {', '.join(map(repr, names))}"
        )
    uses = (roles.key, roles.vectors, roles.metadata, roles.as_text)
    columns = [[(c.name, c.number, c.type_oid, c.modifier) for c in use] for use in uses]
    labels = database.run(_LABELS, [column.type_oid for use in uses for column in use])
    return Marks(
        hashlib.sha256(ascii(columns).encode()).hexdigest(),
        {str(oid): mark for oid, mark, *_ in tables} | dict(labels),
        any(disabled for _, _, disabled, *_ in tables),
    )


def enter_alterations(
    database: Database, roles: Roles, marks: Marks, state: State, changes: ChangeTable
) -> str | None:
    """Adds the entries that make up for what was altered. Says why, if all must be copied."""
    before, now, cause = state.parts, marks.parts, None
    if state.columns != marks.columns:
        cause = "Its columns have changed"
    elif any(before[part] != now[part] for part in before.keys() & now.keys()):
        cause = "It was truncated, rewritten or altered"
    elif str(roles.relation.oid) not in before:
        cause = "Another table has taken its name"
    if cause:
        changes.remove(None)  # they may hold another kind of key
        changes.add([COPY_ALL])
    else:
        if before.keys() - now.keys():
            changes.add([PRUNE])
        added = [int(part) for part in now.keys() - before.keys() if part.isdecimal()]
        if filled := [oid for (oid,) in database.run(_FILLED, added)]:
            changes.add_partitions(roles, filled)
    state.columns, state.parts = marks.columns, now
    return cause if before else None
