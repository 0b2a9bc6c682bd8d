"""Notices the changes that fire no row trigger: TRUNCATE, ALTER TABLE, ALTER TYPE, and partitions
that come and go. Each leaves a mark in the catalog, which is compared with what was seen last.
"""

import hashlib
from dataclasses import dataclass

from .catalog import TREE
from .change_table import COPY_ALL, PRUNE, ChangeTable, State
from .connection import Database, TableError
from .policies import policy_digest, refuse_other_policies
from .roles import Roles

# TRUNCATE, and an ALTER that rewrites rows, give a table a new file. Disabling a trigger or
# attaching a partition writes the trigger's row anew, which changes its xmin.
_PARTS = f"""{TREE}
    SELECT c.oid, concat(relfilenode, ' ', t.xmin), tgenabled,
      c.oid IN (SELECT srrelid FROM pg_subscription_rel), CASE
        WHEN relkind IN ('v', 'm') THEN 'is a view'
        WHEN relkind = 'f' THEN 'is a foreign table'
        WHEN relpersistence <> 'p' THEN 'is unlogged, and a crash would empty it unseen'
        WHEN c.oid <> %s::oid AND NOT relispartition THEN 'inherits from it, but is no partition'
      END, relname
    FROM tree JOIN pg_class c USING (oid) LEFT JOIN pg_trigger t ON tgrelid = c.oid AND tgname = %s
"""
# What a value is written as depends on these, of its type and of each type within that.
_TYPES = """
    WITH RECURSIVE used(oid) AS (
      SELECT unnest(%s::oid[])
      UNION SELECT within.oid FROM used JOIN pg_type t USING (oid), LATERAL (
        VALUES (typelem), (typbasetype)
        UNION SELECT atttypid FROM pg_attribute WHERE attrelid = typrelid AND attnum > 0
        UNION SELECT rngsubtype FROM pg_range r
        WHERE t.oid IN (rngtypid, (to_jsonb(r) ->> 'rngmultitypid')::oid) AND typtype IN ('r', 'm')
      ) AS within(oid))
    SELECT 'label ' || e.oid, enumlabel::text FROM used JOIN pg_enum e ON enumtypid = used.oid
    UNION ALL SELECT NULL, concat_ws(' ', t.oid, attnum, atttypid, attname)
    FROM used JOIN pg_type t USING (oid) JOIN pg_attribute ON attrelid = typrelid AND attnum > 0
    UNION ALL SELECT NULL, pg_get_functiondef(castfunc)
    FROM used JOIN pg_cast ON castsource = used.oid
    WHERE casttarget IN ('json'::regtype, 'text'::regtype) AND castfunc >= 16384  -- not built in
    ORDER BY 2
"""
# A virtual column's expression changes with no rewrite. One that is stored has its values.
_EXPRESSIONS = f"""{TREE}
    SELECT DISTINCT concat(attname, ' ', pg_get_expr(adbin, adrelid))
    FROM tree JOIN pg_attribute ON attrelid = tree.oid
    JOIN pg_attrdef ON adrelid = attrelid AND adnum = attnum
    WHERE attgenerated = 'v' AND attname = ANY (%s::name[]) ORDER BY 1
"""
_FILLED = "SELECT oid FROM unnest(%s::oid[]) AS oid WHERE pg_relation_size(oid) > 0"


@dataclass(frozen=True)
class Marks:
    columns: str  # a digest of them, and of the definitions behind them
    parts: dict[str, str]  # the table and its partitions by oid, and the labels of its enums
    policies: str
    disabled: bool  # whether the trigger is, on any of them
    local: bool  # whether on any of them it ignores a session that writes as a replica
    deaf: bool  # whether a subscription writes to such a one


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
    used = [column for use in uses for column in use]
    types = database.run(_TYPES, [column.type_oid for column in used])
    definitions = [text for label, text in types if not label]
    definitions += database.run(_EXPRESSIONS, relation.oid, [column.name for column in used])
    return Marks(
        hashlib.sha256(ascii(columns + definitions).encode()).hexdigest(),
        {str(oid): mark for oid, mark, *_ in tables} | {key: text for key, text in types if key},
        policy_digest(database, relation),
        disabled=any(firing in ("D", "R") for _, _, firing, *_ in tables),
        local=any(firing == "O" for _, _, firing, *_ in tables),
        deaf=any(firing == "O" and subscribed for _, _, firing, subscribed, *_ in tables),
    )


def is_altered(marks: Marks, state: State, changes: ChangeTable) -> bool:
    now = (marks.columns, marks.parts, marks.policies, changes.missed(state.missed))
    return now != (state.columns, state.parts, state.policies, state.missed)


def enter_alterations(
    database: Database, roles: Roles, marks: Marks, state: State, changes: ChangeTable
) -> str | None:
    """Adds the entries that make up for what was altered. Says why, if all must be copied."""
    before, now, cause = state.parts, marks.parts, None
    refuse_other_policies(roles.relation, state.policies, marks.policies)
    missed = changes.missed(state.missed)
    if state.policies != marks.policies:
        cause = "Row-level security hides its rows no more"
    elif state.columns != marks.columns:
        cause = "Its columns have changed"
    elif any(before[part] != now[part] for part in before.keys() & now.keys()):
        cause = "It was truncated, rewritten or altered"
    elif str(roles.relation.oid) not in before:
        cause = "Another table has taken its name"
    elif missed and missed != (state.missed or [0, *missed[1:]]):
        cause = "The trigger may have missed a write"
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
    state.policies, state.missed = marks.policies, missed
    return cause if before else None
