"""Row-level security, which decides what rows a role sees and can change that with no write."""

import hashlib
import re

from .catalog import Relation
from .connection import Database, TableError

_POLICIES = """
    SELECT current_user, polpermissive, pg_get_expr(polqual, polrelid),
      array_agg(pg_get_functiondef(f.oid) ORDER BY f.oid),
      min(coalesce('reads the table ' || t.relname,
                   CASE WHEN provolatile <> 'i' THEN 'calls the mutable function ' || proname END))
    FROM pg_policy p
    LEFT JOIN pg_depend ON classid = 'pg_policy'::regclass AND objid = p.oid
    LEFT JOIN pg_proc f ON refclassid = 'pg_proc'::regclass AND f.oid = refobjid AND prokind = 'f'
    LEFT JOIN pg_class t ON refclassid = 'pg_class'::regclass AND t.oid = refobjid
      AND t.oid <> polrelid
    WHERE polrelid = %s::oid AND polcmd IN ('r', '*') AND EXISTS (
      SELECT FROM unnest(polroles) AS role WHERE role = 0 OR pg_has_role(nullif(role, 0), 'USAGE'))
    GROUP BY p.oid, 2, 3 ORDER BY 3, 2
"""
_CLOCK = re.compile(r"\b(now\(\)|\w+_timestamp\(\)|CURRENT_(DATE|TIME)|LOCALTIME)")
ADVICE = "Follow it as a role that sees every row, such as one with BYPASSRLS"


def hides_rows(database: Database, relation: Relation) -> bool:
    """Whether row-level security decides which rows this role sees."""
    return bool(database.run("SELECT row_security_active(%s::oid)", relation.oid)[0][0])


def policy_digest(database: Database, relation: Relation) -> str:
    """Stands for the rows that this role sees, and is empty if that is all of them.

    Raises if a row could come into view, or leave it, with no write to it.
    """
    if not hides_rows(database, relation):
        return ""
    policies = database.run(_POLICIES, relation.oid)
    for _, _, condition, _, fault in policies:
        if fault := fault or (_CLOCK.search(condition or "") and "depends on the time"):
            raise TableError(
                f"Row-level security keeps {relation.label} from being followed: a policy {fault}, "
                f"so no trigger sees when a row is hidden. {ADVICE}"
            )
    return hashlib.sha256(ascii(policies).encode()).hexdigest()


def refuse_other_policies(relation: Relation, before: str, now: str) -> None:
    """Raises if rows that were copied may now be hidden."""
    if now not in ("", before):
        raise TableError(
            f"Row-level security now shows this role other rows of {relation.label}, and going on "
            f"would delete the points of those that it hides. {ADVICE}, or add --prune to allow it"
        )
