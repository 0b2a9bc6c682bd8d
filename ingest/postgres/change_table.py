"""The tables that `--follow` keeps in the user's database: one of changes, and one for its state.

The trigger adds the key of each row that is written to the change table, in the writer's own
transaction. An entry says only "look at this row again", and is deleted once that is done. So
nothing depends on the order of commits, and doing an entry twice does no harm.
"""

import hashlib
import json
from dataclasses import asdict, dataclass, field, fields
from typing import Any, NamedTuple

from psycopg.sql import SQL, Composed, Identifier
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

_SCHEMA = """
    SELECT nspname FROM pg_namespace n JOIN (
      SELECT relnamespace, 1 FROM pg_class WHERE relname IN (%s, %s)
      UNION SELECT pronamespace, 2 FROM pg_proc WHERE proname = %s) AS found(oid, rank) USING (oid)
    ORDER BY rank
"""
# Also one that has been renamed, which its trigger and its comment still give away.
_FUNCTIONS = """
    SELECT nspname, proname FROM pg_proc p JOIN pg_namespace n ON n.oid = pronamespace
    WHERE p.oid IN (SELECT oid FROM pg_proc WHERE proname = %s AND pronargs = 0
      UNION SELECT tgfoid FROM pg_trigger WHERE tgname = %s
        AND obj_description(tgfoid, 'pg_proc') LIKE 'For orthoplex ingest %%')
"""
# Saved in the state. Its row can have come from a backup only if this has changed since.
_ORIGIN = """concat_ws(' ', extract(epoch FROM pg_postmaster_start_time()),
    (SELECT oid FROM pg_database WHERE datname = current_database()), {})"""
_STATE = f"""SELECT state || jsonb_build_object(
    'moved', state ->> 'origin' IS DISTINCT FROM {_ORIGIN.format("xmin")}) FROM {{state}}"""
_SAVE = f"""INSERT INTO {{state}} (state) VALUES ({{value}} || jsonb_build_object(
    'origin', {_ORIGIN.format("txid_current() % (1::int8 << 32)")}))
    ON CONFLICT (one) DO UPDATE SET state = excluded.state"""
# The trigger cannot count while its rights on the sequence are revoked, but that changes the xmin.
# Emptying the change table gives it a new file.
_MISSED = """
    SELECT ARRAY[(SELECT last_value * is_called::int FROM {missed}),
      (SELECT xmin::text::int8 FROM pg_class WHERE oid = {missed_name}::regclass),
      pg_relation_filenode({changes_name})::int8]
"""
_IS_MISSING_NOW = """
    SELECT FROM pg_locks JOIN pg_database d ON d.oid = database AND datname = current_database()
    WHERE locktype = 'advisory' AND objsubid = 1 AND classid::int8 << 32 | objid::int8 = %s
"""
_TRIGGERS = r"""
    SELECT tgname, obj_description(tgfoid, 'pg_proc') FROM pg_trigger
    WHERE tgrelid = %s::oid AND tgname ~ '^orthoplex_[0-9a-f]{12}$'
"""


class Entry(NamedTuple):
    number: int
    key: Key | None


@dataclass
class State:
    """What a follower needs to go on where the last one stopped."""

    table: str = ""
    vector: str = ""  # so that adding a second column of vectors raises no doubt
    follower: str = ""  # the one that started last; any other stops
    policies: str = ""  # see `policies`
    columns: str = ""  # a digest of those that were copied
    parts: dict[str, str] = field(default_factory=dict)  # see `alterations`
    missed: list[int] = field(default_factory=list)  # see `ChangeTable.missed`
    copied_to: Key | None = None  # during a copy the last key done, which is empty at first
    version: int = 0  # the collection's, after the last write
    moved: bool = True  # whether Postgres was restarted or restored since this was saved


class ChangeTable:
    """The objects of one follower, which are named after where its points go."""

    def __init__(self, database: Database, url: str, collection: str, id_prefix: str) -> None:
        target = ascii((url.replace("//localhost", "//127.0.0.1"), collection, id_prefix))
        self.name = f"orthoplex_{hashlib.sha256(target.encode()).hexdigest()[:12]}"
        self.schema = ""
        self._database = database
        flag = "--url" if url.startswith("http") else "--database"
        self._comment = f"For orthoplex ingest --follow --collection {collection} {flag} {url}"
        self._comment += f" --id-prefix {id_prefix!r}" if id_prefix else ""

    def __str__(self) -> str:
        return (
            f"the trigger and function {self.name}, the tables {self.name}_changes and "
            f"{self.name}_state, and the sequence {self.name}_missed, in the schema {self.schema}"
        )

    @property
    def sql(self) -> Identifier:
        return Identifier(self.schema, f"{self.name}_changes")

    @property
    def relations(self) -> list[str]:
        return [
            f"{self.name}_{end}" for end in ("changes", "changes_number_seq", "missed", "state")
        ]

    @property
    def lock(self) -> int:
        """The advisory lock that a writer holds if the trigger could not note its write."""
        return int(self.name.rpartition("_")[2], 16)

    @property
    def trimming(self) -> tuple[int, int]:
        """How many entries the trigger keeps, and how many it adds between trims."""
        return MOST_ENTRIES, TRIM_EVERY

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
                if not self.find():
                    raise TableError("the change table has been removed by --unfollow")
                raise TableError(f"{name} has been removed. Run --unfollow before following anew")

    def triggers(self, oid: int) -> dict[str, str]:
        """The triggers of all the followers of a table, each with what it is for."""
        return dict(self._database.run(_TRIGGERS, oid))

    def trigger_removal(self) -> list[Composed]:
        """What removes the function, and with it the trigger."""
        drop = SQL("DROP FUNCTION IF EXISTS {}() CASCADE")
        found = self._database.run(_FUNCTIONS, self.name, self.name)
        return [drop.format(Identifier(*name)) for name in found]

    def drop_statements(self) -> list[Composed]:
        return [*self.trigger_removal(), self.statement("DROP TABLE IF EXISTS {changes}, {state}")]

    def drop(self) -> None:
        for statement in self.drop_statements():
            self._database.run(statement)

    def forget_plans(self) -> None:
        """Has each session plan the function anew. One that knows the key's old type misses all."""
        self._run("ALTER FUNCTION {function}() SECURITY DEFINER")

    def state(self, lock: bool = False) -> State:
        """The state. With `lock`, nobody else changes it until the transaction ends."""
        for (saved,) in self._run(_STATE + " FOR UPDATE" * lock):
            return State(**{f.name: saved[f.name] for f in fields(State) if f.name in saved})
        return self.lasting_state() or State(copied_to=[])

    def lasting_state(self) -> State | None:
        """The part that a comment keeps, since a crash empties an unlogged table."""
        name = Identifier(self.schema, f"{self.name}_state").as_string()
        [(comment,)] = self._database.run("SELECT col_description(%s::regclass, 2)", name)
        return State(*json.loads(comment)) if comment else None

    def save(self, state: State, lasting: bool = False) -> None:
        """Replaces the state, and with `lasting` also the part of it that outlasts a crash."""
        self._run(_SAVE, value=Jsonb(asdict(state)))
        if lasting:
            part = json.dumps([state.table, state.vector, state.follower, state.policies])
            self._run("COMMENT ON COLUMN {state}.state IS {part}", part=part)

    def missed(self, before: list[int]) -> list[int]:
        """Differs from `before` if a write may have gone unnoted, once that write has ended.

        Its first number counts the writes that are known to have.
        """
        names = {
            f"{end}_name": Identifier(self.schema, f"{self.name}_{end}").as_string()
            for end in ("missed", "changes")
        }
        [(now,)] = self._run(_MISSED, **names)
        return before if now == before or self._database.run(_IS_MISSING_NOW, self.lock) else now

    def oldest(self, limit: int) -> list[Entry]:
        """The first of the entries that have been committed."""
        rows = self._run("SELECT number, key FROM {changes} ORDER BY 1 LIMIT {n}", n=limit)
        return list(map(Entry._make, rows))

    def add(self, keys: list[Key | None]) -> list[Entry]:
        values = SQL(", ").join(SQL("({}::text[])").format(key) for key in keys)
        rows = self._run("INSERT INTO {changes} (key) VALUES {new} RETURNING *", new=values)
        return list(map(Entry._make, rows))

    def add_partitions(self, roles: Roles, oids: list[int]) -> None:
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
        return self._database.run(self.statement(text, **parts))

    def statement(self, text: str, **parts: Any) -> Composed:
        """The text, with the objects' names and these parts in its braces."""
        return SQL(text).format(
            changes=self.sql,
            state=Identifier(self.schema, f"{self.name}_state"),
            missed=Identifier(self.schema, f"{self.name}_missed"),
            function=Identifier(self.schema, self.name),
            trigger=Identifier(self.name),
            comment=self._comment,
            **parts,
        )
