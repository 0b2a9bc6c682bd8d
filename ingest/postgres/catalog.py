"""What Postgres says of a table, a view or a query: its columns, its keys and its indexes."""

from contextlib import suppress
from dataclasses import dataclass, field

import psycopg
from psycopg.sql import SQL, Composable, Identifier

from .connection import Database, TableError

_METRICS = {"<=>": "cosine", "<->": "l2", "<#>": "dot", "<+>": "l1"}  # by pgvector's operators

# Begins a query that has a table and all its partitions as `tree`.
TREE = """
    WITH RECURSIVE tree(oid) AS (
      SELECT %s::oid UNION ALL SELECT inhrelid FROM pg_inherits JOIN tree ON inhparent = tree.oid)
"""
_RELATION = """
    SELECT c.oid, n.nspname, c.relname FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
    WHERE c.oid = to_regclass(%s) AND relkind IN ('r', 'p', 'v', 'm', 'f')
"""
_TYPES = """
    SELECT t.oid, t.typname, format_type(t.oid, -1), t.typnamespace::regnamespace::text,
           e.typname, e.typcategory = 'N'
    FROM pg_type t LEFT JOIN pg_type e ON e.oid = t.typelem AND t.typcategory = 'A'
    WHERE t.oid = ANY(%s::oid[])
"""
_UNIQUE_KEYS = """
    SELECT indisprimary, array_agg(attname::text ORDER BY place)
    FROM pg_index, unnest(indkey::int2[]) WITH ORDINALITY AS k(number, place), pg_attribute
    WHERE indrelid = %s::oid AND attrelid = indrelid AND attnum = number AND place <= indnkeyatts
      AND indisunique AND indisvalid AND indpred IS NULL AND indexprs IS NULL
    GROUP BY indexrelid, indisprimary HAVING bool_and(attnotnull) ORDER BY indexrelid
"""
# The operators by which a column's indexes sort, also in its partitions or under its view. An index
# may be on an expression of the column, such as a cast. On unit vectors each metric is the cosine.
_INDEXED_OPERATORS = r"""
    WITH RECURSIVE same(oid, name) AS (
      SELECT attrelid, attname FROM pg_attribute WHERE attrelid = %s::oid AND attnum = %s
      UNION SELECT under.oid, name FROM same, LATERAL (
        SELECT inhrelid FROM pg_inherits WHERE inhparent = same.oid
        UNION SELECT refobjid FROM pg_rewrite r JOIN pg_depend ON objid = r.oid
        WHERE ev_class = same.oid AND classid = 'pg_rewrite'::regclass
          AND refclassid = 'pg_class'::regclass) AS under(oid))
    SELECT CASE WHEN pg_get_expr(indexprs, indrelid) ~ '\ml2_normalize\(' THEN '<=>'
                ELSE oprname END
    FROM same JOIN pg_attribute ON attrelid = same.oid AND attname = name
    JOIN pg_index ON indrelid = attrelid AND (indkey[0] = attnum
      OR indkey[0] = 0 AND strpos(indexprs::text, ':varattno ' || attnum || ' ') > 0)
    JOIN pg_opclass c ON c.oid = indclass[0]
    JOIN pg_amop ON amopfamily = opcfamily AND amoppurpose = 'o'
    JOIN pg_operator o ON o.oid = amopopr
    ORDER BY indisvalid DESC, indexrelid
"""


@dataclass(frozen=True)
class Column:
    """A column. One of a domain has the type under that domain."""

    name: str
    table_oid: int  # or 0, if a query computes it
    number: int  # in its table: a column that is dropped and added again gets another
    type_oid: int
    modifier: int  # for pgvector's types the dimensions, or -1 if they are not declared
    type: str  # as pg_type names it
    cast: str  # the type as Postgres quotes it for SQL
    type_schema: str  # quoted too
    element: str | None  # an array's type of element
    holds_numbers: bool | None  # whether it is an array of them


@dataclass(frozen=True)
class Table:
    """The name of a table or a view, as the catalog has it."""

    schema: str
    name: str

    def __str__(self) -> str:
        return f"{self.schema}.{self.name}"

    @property
    def sql(self) -> Identifier:
        return Identifier(self.schema, self.name)


@dataclass(frozen=True)
class Relation:
    """A table, a view or a query at one moment."""

    label: str
    sql: Composable  # for a FROM clause
    columns: list[Column]
    oid: int = 0  # a query has none
    primary_key: list[str] = field(default_factory=list)
    unique_keys: list[list[str]] = field(default_factory=list)  # on columns that are never null


def find_table(database: Database, typed: str) -> Table:
    """Reads a name both as SQL would and letter for letter, since a shell takes its quotes."""
    schema, _, name = typed.partition(".")
    exact = [Identifier(typed), *([Identifier(schema, name)] if name else [])]
    found: dict[int, Table] = {}
    for spelling in (typed, *(name.as_string(database.connection) for name in exact)):
        with (
            suppress(psycopg.errors.SyntaxError, psycopg.errors.InvalidName),
            suppress(psycopg.NotSupportedError),  # three parts, of which the first is no database
            database.connection.transaction(),
        ):
            found |= {oid: Table(*name) for oid, *name in database.run(_RELATION, spelling)}
    if len(found) > 1:
        choices = (f"'{table.sql.as_string(database.connection)}'" for table in found.values())
        raise TableError(f"{typed!r} fits several tables. Give --table {' or '.join(choices)}")
    if not found:
        raise TableError(
            f"the database has no table or view {typed!r}. One in another schema is SCHEMA.NAME"
        )
    return found.popitem()[1]


def describe(database: Database, source: Table | str) -> Relation:
    """Describes a table or a query, and keeps it from being altered until the transaction ends."""
    if isinstance(source, str):
        query = SQL("({}\n)").format(SQL(source.rstrip("; \t\r\n")))  # it may end in a comment
        return Relation("the query", query, _columns(database, query))
    columns = _columns(database, source.sql)
    [(oid, *_)] = database.run(_RELATION, source.sql.as_string(database.connection))
    keys = database.run(_UNIQUE_KEYS, oid)
    primary: list[str] = next((names for is_primary, names in keys if is_primary), [])
    return Relation(str(source), source.sql, columns, oid, primary, [names for _, names in keys])


def indexed_metrics(database: Database, column: Column) -> list[str]:
    """The metrics of the column's pgvector indexes, the oldest first."""
    operators = database.run(_INDEXED_OPERATORS, column.table_oid, column.number)
    return list(dict.fromkeys(_METRICS[name] for (name,) in operators if name in _METRICS))


def _columns(database: Database, source: Composable) -> list[Column]:
    # Asking for binary takes the protocol that allows only one statement.
    empty = SQL("SELECT * FROM {} AS t LIMIT 0").format(source)
    cursor = database.connection.execute(empty, binary=True)
    result, names = cursor.pgresult, [column.name for column in cursor.description or ()]
    assert result is not None
    if repeated := [name for name in names if names.count(name) > 1]:
        raise TableError(f"the query has two columns named {repeated[0]!r}. Rename one with AS")
    oids = list(map(result.ftype, range(len(names))))
    types = {oid: facts for oid, *facts in database.run(_TYPES, oids)}
    return [
        Column(name, result.ftable(at), result.ftablecol(at), oid, result.fmod(at), *types[oid])
        for at, (name, oid) in enumerate(zip(names, oids, strict=True))
    ]
