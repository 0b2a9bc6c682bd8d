"""The trigger's function, which runs in the application's own transactions and must never fail one.

Catching an error around each INSERT would use up a transaction id for each row. So the block that
catches errors only rehearses it: it takes the lock, and has Postgres check the names and rights.
It inserts for real only if someone has added to the change table what could refuse a row.

A write that cannot be noted is counted in a sequence, which is reached by its oid and so needs no
right on the schema. The follower then copies the table again, once the writer's lock shows that its
transaction has ended.
"""

from psycopg.sql import SQL, Composed, Identifier

from .change_table import ChangeTable
from .roles import Roles

TRIM_OVERLAP = 16  # each trim also covers so many before it, which may have been rolled back

# Whoever adds a partition must be allowed to execute it, so all are, and it ignores other tables.
_BODY = """
DECLARE old_key text[]; new_key text[]; entry text[]; latest bigint;
BEGIN
  FOR side IN 1 .. 2 LOOP
    BEGIN
      IF TG_RELID <> {oid}::oid THEN
        EXIT WHEN {oid}::oid NOT IN (SELECT relid FROM pg_partition_ancestors(TG_RELID));
      END IF;
      IF TG_OP <> 'INSERT' THEN old_key := ARRAY[{old}]; END IF;
      IF TG_OP <> 'DELETE' THEN new_key := ARRAY[{new}]; END IF;
      entry := CASE side WHEN 1 THEN coalesce(new_key, old_key) ELSE old_key END;
      LOCK {changes} IN ROW EXCLUSIVE MODE NOWAIT;
      INSERT INTO {changes} (key) SELECT entry FROM pg_class
        WHERE oid = {changes_name}::regclass AND (relnatts <> 2 OR relchecks > 0
          OR relhastriggers OR relhasrules OR row_security_active(oid))
        RETURNING number INTO latest;
    EXCEPTION WHEN OTHERS THEN
      PERFORM pg_try_advisory_xact_lock_shared({lock});
      PERFORM nextval(oid) FROM pg_class WHERE relname = {missed_name}
        AND CASE relkind WHEN 'S' THEN has_sequence_privilege(oid, 'USAGE') END
        AND pg_has_role(relowner, 'USAGE');
      EXIT;
    END;
    IF NOT FOUND THEN
      INSERT INTO {changes} (key) VALUES (entry) RETURNING number INTO latest;
    END IF;
    IF latest % {every} = 0 THEN
      BEGIN
        DELETE FROM {changes} WHERE number = ANY (ARRAY(SELECT number FROM {changes}
          WHERE number BETWEEN latest - {oldest} AND latest - {most} FOR UPDATE SKIP LOCKED));
        IF FOUND THEN INSERT INTO {changes} (key) VALUES (NULL); END IF;
      EXCEPTION WHEN OTHERS THEN NULL;
      END;
    END IF;
    EXIT WHEN (old_key <> new_key) IS NOT TRUE;
  END LOOP;
  RETURN NULL;
END """
# It runs with its creator's rights. Keeping its statements' plans halves its cost.
_FUNCTION = """CREATE OR REPLACE FUNCTION {function}() RETURNS trigger
  LANGUAGE plpgsql SECURITY DEFINER
  SET search_path = pg_catalog, pg_temp SET DateStyle = ISO SET IntervalStyle = iso_8601
  SET extra_float_digits = 3 SET plan_cache_mode = force_generic_plan SET enable_seqscan = off
  AS {body}"""
_TRIGGER = """CREATE TRIGGER {trigger} AFTER INSERT OR UPDATE OR DELETE ON {table}
  FOR EACH ROW EXECUTE FUNCTION {function}()"""


def function_body(changes: ChangeTable, roles: Roles) -> str:
    """The function's source, for the table and its key as they are now."""
    most, every = changes.trimming
    old, new = (
        SQL(", ").join(SQL("concat({})").format(Identifier(row, c.name)) for c in roles.key)
        for row in ("old", "new")
    )
    return changes.statement(
        _BODY,
        oid=roles.relation.oid,
        old=old,
        new=new,
        changes_name=changes.sql.as_string(),
        missed_name=f"{changes.name}_missed",
        lock=changes.lock,
        every=every,
        most=most,
        oldest=most + TRIM_OVERLAP * every,
    ).as_string()


def function_statement(changes: ChangeTable, roles: Roles) -> Composed:
    return changes.statement(_FUNCTION, body=function_body(changes, roles))


def trigger_statements(changes: ChangeTable, roles: Roles) -> list[Composed]:
    return [
        function_statement(changes, roles),
        changes.statement("COMMENT ON FUNCTION {function}() IS {comment}"),
        changes.statement(_TRIGGER, table=roles.relation.sql),
    ]
