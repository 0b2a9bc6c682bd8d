"""On SQLite, a table for the ends of long vectors. It starts empty, and no point is rewritten."""

from alembic import op

revision = "0003"
down_revision = "0002"

DELETE_TAIL = "DELETE FROM orthoplex_tails WHERE piece BETWEEN old.tail & ~3 AND old.tail"


def upgrade() -> None:
    if op.get_context().dialect.name != "sqlite":
        return
    op.execute("CREATE TABLE orthoplex_tails (piece INTEGER PRIMARY KEY, bytes BLOB NOT NULL)")
    for table in ("orthoplex_points", "orthoplex_parts"):
        op.execute(f"ALTER TABLE {table} ADD COLUMN tail INTEGER")
        op.execute(
            f"CREATE TRIGGER {table}_deleted AFTER DELETE ON {table} "
            f"WHEN old.tail IS NOT NULL BEGIN {DELETE_TAIL}; END"
        )
        op.execute(
            f"CREATE TRIGGER {table}_cut_again AFTER UPDATE OF tail ON {table} "
            f"WHEN old.tail IS NOT NULL AND old.tail IS NOT new.tail BEGIN {DELETE_TAIL}; END"
        )
