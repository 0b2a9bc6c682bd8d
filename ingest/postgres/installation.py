"""Creates a follower's objects, and keeps them as they must be to do the database no harm.

Each step compares them with the catalog. So one mechanism finishes a new set, upgrades that of an
older release, and mends what was altered since.
"""

from psycopg.sql import SQL, Composable, Composed, Identifier

from .catalog import TREE
from .change_table import ChangeTable
from .connection import Database, TableError
from .roles import Roles
from .trigger import function_body, function_statement, trigger_statements

_TABLES = (
    """CREATE {kind} {changes} (number bigint GENERATED ALWAYS AS IDENTITY, key text[])
  WITH (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 10000)""",
    "CREATE INDEX ON {changes} (number)",
    "ALTER TABLE {changes} REPLICA IDENTITY FULL",  # or publishing it would forbid a DELETE
    "CREATE {kind} {state} (one boolean PRIMARY KEY DEFAULT true, state jsonb NOT NULL)",
    "COMMENT ON TABLE {changes} IS {comment}",
    "COMMENT ON TABLE {state} IS {comment}",
)
_SEQUENCE = (
    "CREATE SEQUENCE {missed}",
    "ALTER SEQUENCE {missed} OWNER TO {owner}",
    "ALTER SEQUENCE {missed} OWNED BY {state}.one",
    "ALTER TABLE {changes} SET (vacuum_truncate = off)",  # whose lock the trigger would meet
)
# The release that had no sequence hid the tables by row-level security, which fails pg_dump.
_UNHIDE = (
    "ALTER TABLE {changes} DISABLE ROW LEVEL SECURITY",
    "ALTER TABLE {state} DISABLE ROW LEVEL SECURITY",
)

# A subscriber stops at a published table that it lacks, and no unlogged table is published. They
# are unlogged wherever a subscriber could come, since no follower may be running when it does.
_MAY_BE_PUBLISHED = """
    SELECT current_setting('wal_level') = 'logical' OR EXISTS (SELECT FROM pg_publication)
"""
_OURS = """
    SELECT c.oid, relname, pg_get_userbyid(relowner), pg_has_role(relowner, 'USAGE'),
      relkind = 'r' AND relpersistence = 'p'
        AND NOT EXISTS (SELECT FROM pg_publication_rel WHERE prrelid = c.oid),
      relacl IS NULL OR relacl @> acldefault(CASE relkind WHEN 'S' THEN 's' ELSE 'r' END::"char",
                                             relowner)
    FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
    WHERE nspname = %s AND relname = ANY (%s::name[]) ORDER BY relname
"""
# The entries are the table's keys. So others may at most read them, and only if they may read the
# whole table, as pg_dump needs. A grant to a role by name would get in the way of DROP ROLE.
_RIGHTS = """
    WITH held AS (
      SELECT c.oid, grantee, bool_and(privilege_type = 'SELECT') AS only_reads
      FROM pg_class c, aclexplode(relacl)
      WHERE c.oid = ANY (%s::oid[]) AND grantee <> relowner AND grantor = relowner GROUP BY 1, 2
    ), wanted AS (
      SELECT c.oid, r.oid AS grantee FROM pg_class c, pg_roles r
      WHERE c.oid = ANY (%s::oid[]) AND rolname = 'pg_database_owner'
    )
    SELECT c.relname, g.rolname, only_reads, coalesce(
        has_table_privilege(coalesce(r.rolname, 'public'), t.oid, 'SELECT') AND (
          NOT t.relrowsecurity OR r.rolbypassrls OR pg_has_role(r.oid, t.relowner, 'USAGE')), false)
    FROM held FULL JOIN wanted USING (oid, grantee) JOIN pg_class c USING (oid)
    JOIN pg_class t ON t.oid = %s::oid JOIN pg_database ON datname = current_database()
    LEFT JOIN pg_roles g ON g.oid = grantee
    LEFT JOIN pg_roles r ON r.oid = CASE g.rolname
      WHEN 'pg_database_owner' THEN datdba ELSE g.oid END
"""
_FUNCTION = """
    SELECT prosrc, prosecdef AND pg_get_userbyid(proowner) = %s,
      has_function_privilege('public', p.oid, 'EXECUTE'),
      ARRAY(SELECT rolname::text FROM aclexplode(proacl) JOIN pg_roles r ON r.oid = grantee
            WHERE grantee <> proowner AND grantor = proowner)
    FROM pg_trigger JOIN pg_proc p ON p.oid = tgfoid JOIN pg_namespace n ON n.oid = pronamespace
    WHERE tgrelid = %s::oid AND tgname = %s AND proname = tgname AND nspname = %s
"""
_FIRING = f"""{TREE}
    SELECT nspname, relname, tgenabled, pg_has_role(relowner, 'USAGE')
    FROM tree JOIN pg_class c USING (oid) JOIN pg_namespace n ON n.oid = relnamespace
    JOIN pg_trigger ON tgrelid = c.oid AND tgname = %s
"""
ALWAYS = "ALTER TABLE {table} ENABLE ALWAYS TRIGGER {trigger}"  # also for replicated rows
_ROUNDS = 3  # one may create an object, whose owner or rights the next then sets


class Installation:
    """The statements that a follower's objects need, for the table as one transaction sees it."""

    def __init__(self, database: Database, changes: ChangeTable, roles: Roles) -> None:
        self._database = database
        self._changes = changes
        self._roles = roles

    def creation(self) -> list[Composed]:
        changes, relation = self._changes, self._roles.relation
        [(owns,)] = self._database.run(
            "SELECT pg_has_role(relowner, 'USAGE') FROM pg_class WHERE oid = %s::oid", relation.oid
        )
        kind = SQL("UNLOGGED TABLE" if self._may_be_published() else "TABLE")
        return [
            *self._each(_TABLES + _SEQUENCE, kind=kind, owner=SQL("CURRENT_USER")),
            *trigger_statements(changes, self._roles),
            *self._each((ALWAYS,) * owns, table=relation.sql),
        ]

    def mending(self) -> list[Composed]:
        """What the set that is there needs next, which is nothing as a rule."""
        changes = self._changes
        changes.check_whole()
        ours = self._database.run(_OURS, changes.schema, changes.relations)
        owner = ours[0][2]
        if not all(is_mine for _, _, _, is_mine, *_ in ours):
            raise TableError(f"{changes.name}_changes belongs to {owner!r}. Connect as that role")
        statements = []
        for _, name, _, _, is_logged, has_rights in ours:
            on = Identifier(changes.schema, name)
            if is_logged and self._may_be_published():
                statements.append(SQL("ALTER TABLE {} SET UNLOGGED").format(on))
            if not has_rights:
                statements.append(SQL("GRANT ALL ON {} TO {}").format(on, Identifier(owner)))
        if is_old := f"{changes.name}_missed" not in [name for _, name, *_ in ours]:
            statements += self._each(_SEQUENCE + _UNHIDE, owner=Identifier(owner))
        rights = self._rights([oid for oid, *_ in ours])
        return statements + rights + (self._function(owner, is_old) or self._firing())

    def mend(self) -> None:
        for _ in range(_ROUNDS):
            for statement in (statements := self.mending()):
                self._database.run(statement)
            if not statements:
                return
        raise TableError(f"this has no lasting effect: {statements[0].as_string()}")

    def _may_be_published(self) -> bool:
        return bool(self._database.run(_MAY_BE_PUBLISHED)[0][0])

    def _rights(self, oids: list[int]) -> list[Composed]:
        statements = []
        for name, role, only_reads, may_read in self._database.run(
            _RIGHTS, oids, oids, self._roles.relation.oid
        ):
            parts = (
                Identifier(self._changes.schema, name),
                Identifier(role) if role else SQL("PUBLIC"),
            )
            if only_reads is not None and not (only_reads and may_read):
                statements.append(SQL("REVOKE ALL ON {} FROM {} CASCADE").format(*parts))
            if may_read and not only_reads:
                statements.append(SQL("GRANT SELECT ON {} TO {}").format(*parts))
        return statements

    def _function(self, owner: str, is_old: bool) -> list[Composed]:
        """A trigger that is made anew leaves a mark, so that the table is copied again."""
        changes, roles = self._changes, self._roles
        found = self._database.run(
            _FUNCTION, owner, roles.relation.oid, changes.name, changes.schema
        )
        body, is_sound, is_public, grantees = found[0] if found else ("", False, False, [])
        if not is_sound or not (is_old or body == function_body(changes, roles)):
            give = changes.statement(
                "ALTER FUNCTION {function}() OWNER TO {to}", to=Identifier(owner)
            )
            return [*changes.trigger_removal(), *trigger_statements(changes, roles), give]
        statements = self._each(
            ("GRANT EXECUTE ON FUNCTION {function}() TO PUBLIC",) * (not is_public)
        )
        if is_old:
            revoke = "REVOKE ALL ON FUNCTION {function}() FROM {role}"
            statements += [changes.statement(revoke, role=Identifier(role)) for role in grantees]
            statements.append(function_statement(changes, roles))
        return statements

    def _firing(self) -> list[Composed]:
        """ENABLE TRIGGER forgets ALWAYS. A trigger that is disabled somewhere is left so."""
        tables = self._database.run(_FIRING, self._roles.relation.oid, self._changes.name)
        if any(firing in "DR" for _, _, firing, _ in tables):
            return []
        return [
            self._changes.statement(ALWAYS, table=Identifier(schema, name))
            for schema, name, firing, owns in tables
            if owns and firing != "A"
        ]

    def _each(self, texts: tuple[str, ...], **parts: Composable) -> list[Composed]:
        return [self._changes.statement(text, **parts) for text in texts]
