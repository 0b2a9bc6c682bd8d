"""What `--follow` creates in the user's database: a trigger, its function, and two tables.

The trigger adds the key of each row that is written to the change table, in the writer's own
transaction. An entry says only "look at this row again", and is deleted once that is done. So
nothing depends on the order of commits, and doing an entry twice does no harm.
"""

import hashlib
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

from psycopg.sql import SQL, Composed, Identifier, Literal
from psycopg.types.json import Jsonb

from .connection import Database, TableError
from .roles import Roles
from .selects import Key, key_text

COPY_ALL = None  # in place of a key: any row may have changed
PRUNE: Key = []  # in place of a key: rows have gone

# With no follower, the trigger itself drops the entries that are this far behind, for one
# COPY_ALL. A million take about 100 MB.
MOST_ENTRIES = 1_000_000
TRIM_EVERY = 1000  # entries; deleting so many costs the writer a few milliseconds
TRIM_OVERLAP = 16  # each trim also covers so many before it, which may have been rolled back

_TABLES = (
    """CREATE TABLE {changes} (number bigint GENERATED ALWAYS AS IDENTITY, key text[])
  WITH (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 10000)""",
    # A primary key would halt a subscriber that got both these entries and its own trigger's.
    "CREATE INDEX ON {changes} (number)",
    "ALTER TABLE {changes} REPLICA IDENTITY FULL",
    "CREATE TABLE {state} (one boolean PRIMARY KEY DEFAULT true, state jsonb NOT NULL)",
    # With no policy only their owner sees them, whatever is granted on new tables by default.
    "ALTER TABLE {changes} ENABLE ROW LEVEL SECURITY",
    "ALTER TABLE {state} ENABLE ROW LEVEL SECURITY",
    "COMMENT ON TABLE {changes} IS {comment}",
    "COMMENT ON TABLE {state} IS {comment}",
)
# It must never fail a write, whatever is renamed or altered. So it looks for what it needs, and
# reads the key by a statement that is planned each time. It runs with its creator's rights.
# Keeping the other statements' plans halves its cost.
_TRIGGER = (
    """CREATE FUNCTION {function}() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER
  SET search_path = pg_catalog, pg_temp SET DateStyle = ISO SET IntervalStyle = iso_8601
  SET extra_float_digits = 3 SET plan_cache_mode = force_generic_plan SET enable_seqscan = off
  AS {quote}
DECLARE reader text; old_key text[]; new_key text[]; latest bigint;
BEGIN
  IF to_regclass({changes_name}) IS NULL THEN RETURN NULL; END IF;
  IF TG_NARGS = (SELECT count(*) FROM pg_attribute
                 WHERE attrelid = TG_RELID AND attname = ANY (TG_ARGV::name[])) THEN
    FOR place IN 0 .. TG_NARGS - 1 LOOP
      reader := concat_ws(', ', reader, format('concat(($1).%I)', TG_ARGV[place]));
    END LOOP;
    reader := format('SELECT ARRAY[%s]', reader);
    IF TG_OP <> 'INSERT' THEN EXECUTE reader INTO old_key USING OLD; END IF;
    IF TG_OP <> 'DELETE' THEN EXECUTE reader INTO new_key USING NEW; END IF;
  END IF;
  FOR side IN 1 .. CASE WHEN old_key <> new_key THEN 2 ELSE 1 END LOOP
    INSERT INTO {changes} (key)
      VALUES (CASE side WHEN 1 THEN coalesce(new_key, old_key) ELSE old_key END)
      RETURNING number INTO latest;
    CONTINUE WHEN latest % {every} <> 0;
    BEGIN
      DELETE FROM {changes} WHERE number = ANY (ARRAY(SELECT number FROM {changes}
        WHERE number BETWEEN latest - {oldest} AND latest - {most} FOR UPDATE SKIP LOCKED));
      IF FOUND THEN INSERT INTO {changes} (key) VALUES (NULL); END IF;
    EXCEPTION WHEN serialization_failure THEN NULL;
    END;
  END LOOP;
  RETURN NULL;
END {quote}""",
    "COMMENT ON FUNCTION {function}() IS {comment}",
    "REVOKE ALL ON FUNCTION {function}() FROM PUBLIC",
    "GRANT EXECUTE ON FUNCTION {function}() TO {owner}",  # who needs it to add a partition
    """CREATE TRIGGER {trigger} AFTER INSERT OR UPDATE OR DELETE ON {table}
  FOR EACH ROW EXECUTE FUNCTION {function}({key})""",
)
_FOR_REPLICATION = "ALTER TABLE {table} ENABLE ALWAYS TRIGGER {trigger}"  # only its owner may
_DROP_TRIGGER = "DROP FUNCTION IF EXISTS {function}() CASCADE"
_DROP_TABLES = "DROP TABLE IF EXISTS {changes}, {state}"

_SCHEMA = """
    SELECT nspname FROM pg_namespace WHERE oid IN (
      SELECT relnamespace FROM pg_class WHERE relname IN (%s, %s)
      UNION SELECT pronamespace FROM pg_proc WHERE proname = %s)
"""
_OWNER = """
    SELECT pg_get_userbyid(relowner), pg_has_role(relowner, 'USAGE') FROM pg_class
    WHERE oid = %s::oid
"""
_TRIGGERS = r"""
    SELECT tgname, obj_description(tgfoid, 'pg_proc') FROM pg_trigger
    WHERE tgrelid = %s::oid AND tgname ~ '^orthoplex_[0-9a-f]{12}$'
"""


class Entry(NamedTuple):
    """A row of the change table."""

    number: int
    key: Key | None


@dataclass
class State:
    """What a follower needs to go on where the last one stopped."""

    table: str
    vector: str  # so that adding a second column of vectors raises no doubt
    follower: str  # the one that started last; any other stops
    trigger: list[str] = field(default_factory=list)  # the names that it was created with
    columns: str = ""  # a digest of those that were copied
    parts: dict[str, str] = field(default_factory=dict)  # see `alterations`
    copied_to: Key | None = None  # during a copy the last key done, which is empty at first
    version: int = 0  # the collection's, after the last write


class ChangeTable:
    """The objects of one follower, which are named after where its points go."""

    def __init__(self, database: Database, url: str, collection: str, id_prefix: str) -> None:
        target = ascii((url.replace("//localhost", "//127.0.0.1"), collection, id_prefix))
        self.name = f"orthoplex_{hashlib.sha256(target.encode()).hexdigest()[:12]}"
        self.schema = ""
        self._database = database
        self._comment = f"For orthoplex ingest --follow --collection {collection} --url {url}"
        self._comment += f" --id-prefix {id_prefix!r}" if id_prefix else ""

    def __str__(self) -> str:
        return (
            f"the trigger and function {self.name}, and the tables {self.name}_changes and "
            f"{self.name}_state, in the schema {self.schema}"
        )

    @property
    def sql(self) -> Identifier:
        """The change table's name, quoted."""
        return Identifier(self.schema, f"{self.name}_changes")

    def find(self) -> bool:
        """Whether any of the objects exists. If so, it notes their schema."""
        found = self._database.run(_SCHEMA, f"{self.name}_changes", f"{self.name}_state", self.name)
        self.schema = found[0][0] if found else self.schema
        return bool(found)

    def check_whole(self) -> None:
        """Raises if either table has been dropped."""
        for table in (self.sql, Identifier(self.schema, f"{self.name}_state")):
            name = table.as_string(self._database.connection)
            if self._database.run("SELECT to_regclass(%s) IS NULL", name)[0][0]:
                raise TableError(f"{name} has been removed. Run --unfollow before following anew")

    def triggers(self, oid: int) -> dict[str, str]:
        """The triggers of all the followers of a table, each with what it is for."""
        return dict(self._database.run(_TRIGGERS, oid))

    def table_statements(self) -> list[Composed]:
        """What creates the two tables."""
        return [self._statement(text) for text in _TABLES]

    def trigger_statements(self, roles: Roles) -> list[Composed]:
        """What creates the trigger and its function."""
        [(owner, is_owner)] = self._database.run(_OWNER, roles.relation.oid)
        parts = {
            "quote": SQL(f"${self.name}$"),
            "changes_name": self.sql.as_string(self._database.connection),
            "table": roles.relation.sql,
            "trigger": Identifier(self.name),
            "owner": Identifier(owner),
            "key": SQL(", ").join(Literal(column.name) for column in roles.key),
            "every": TRIM_EVERY,
            "most": MOST_ENTRIES,
            "oldest": MOST_ENTRIES + TRIM_OVERLAP * TRIM_EVERY,
        }
        return [
            self._statement(text, **parts) for text in _TRIGGER + (_FOR_REPLICATION,) * is_owner
        ]

    def drop_statements(self) -> list[Composed]:
        """What removes them all."""
        return [self._statement(_DROP_TRIGGER), self._statement(_DROP_TABLES)]

    def create_tables(self, state: State) -> None:
        """Creates the two tables, with a full copy as the first thing to do."""
        for statement in self.table_statements():
            self._database.run(statement)
        self._run("INSERT INTO {state} (state) VALUES ({value})", value=Jsonb(asdict(state)))
        self.add([COPY_ALL])

    def create_trigger(self, roles: Roles) -> None:
        """Creates the trigger, in place of any that has been."""
        for statement in [self._statement(_DROP_TRIGGER), *self.trigger_statements(roles)]:
            self._database.run(statement)

    def drop(self) -> None:
        """Removes all that was created."""
        for statement in self.drop_statements():
            self._database.run(statement)

    def state(self, lock: bool = False) -> State:
        """The state. With `lock`, nobody else changes it until the transaction ends."""
        for (fields,) in self._run("SELECT state FROM {state}" + " FOR UPDATE" * lock):
            return State(**fields)
        raise TableError(f"this role sees no row in {self.name}_state. Connect as its owner")

    def save(self, state: State) -> None:
        """Replaces the state."""
        self._run("UPDATE {state} SET state = {value}", value=Jsonb(asdict(state)))

    def oldest(self, limit: int) -> list[Entry]:
        """The first of the entries that have been committed."""
        rows = self._run("SELECT number, key FROM {changes} ORDER BY 1 LIMIT {n}", n=limit)
        return list(map(Entry._make, rows))

    def add(self, keys: list[Key | None]) -> list[Entry]:
        """Adds an entry for each key."""
        values = SQL(", ").join(SQL("({}::text[])").format(key) for key in keys)
        rows = self._run("INSERT INTO {changes} (key) VALUES {new} RETURNING *", new=values)
        return list(map(Entry._make, rows))

    def add_partitions(self, roles: Roles, oids: list[int]) -> None:
        """Adds an entry for each row of these partitions."""
        self._run(
            "INSERT INTO {changes} (key) SELECT {key} FROM {table} AS t "
            "WHERE t.tableoid = ANY ({oids}::oid[])",
            key=key_text(roles),
            table=roles.relation.sql,
            oids=oids,
        )

    def remove(self, entries: list[Entry] | None) -> None:
        """Deletes these entries, or all. It does not wait for a writer that is trimming them."""
        numbers = [entry.number for entry in entries or ()]
        self._run(
            "DELETE FROM {changes} WHERE number IN "
            "(SELECT number FROM {changes} WHERE {which} FOR UPDATE SKIP LOCKED)",
            which=True if entries is None else SQL("number = ANY ({}::int8[])").format(numbers),
        )

    def _run(self, text: str, **parts: Any) -> list[Any]:
        return self._database.run(self._statement(text, **parts))

    def _statement(self, text: str, **parts: Any) -> Composed:
        return SQL(text).format(
            changes=self.sql,
            state=Identifier(self.schema, f"{self.name}_state"),
            function=Identifier(self.schema, self.name),
            comment=self._comment,
            **parts,
        )
