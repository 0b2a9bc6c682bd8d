"""Collections and their points."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "orthoplex_collections",
        sa.Column("key", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("name", sa.String(128), nullable=False),
        sa.Column("dim", sa.Integer, nullable=False),
        sa.Column("metric", sa.String(16), nullable=False),
        sa.Column("settings", sa.Text, nullable=False),
        sa.Column("rebuilds", sa.BigInteger, nullable=False),
        sa.Column("properties", sa.Text, nullable=False),
        sa.Column("version", sa.BigInteger, nullable=False),
        sa.Column("stamp", sa.BigInteger, nullable=False),
    )
    op.create_index("orthoplex_collections_by_name", "orthoplex_collections", ["name"], unique=True)

    op.create_table(
        "orthoplex_commits",
        sa.Column("collection", sa.BigInteger, primary_key=True),
        sa.Column("version", sa.BigInteger, primary_key=True),
        sa.Column("stamp", sa.BigInteger, nullable=False),
        sqlite_with_rowid=False,
    )

    op.create_table(
        "orthoplex_points",
        sa.Column("collection", sa.BigInteger, primary_key=True),
        sa.Column("id", sa.LargeBinary, primary_key=True),
        sa.Column("id_hash", sa.Integer, nullable=False),
        sa.Column("version", sa.BigInteger, nullable=False),
        sa.Column("vector", sa.LargeBinary),
        sa.Column("metadata", sa.LargeBinary),
    )
    op.create_index("orthoplex_points_by_version", "orthoplex_points", ["collection", "version"])
    op.create_index(
        "orthoplex_tombstones",
        "orthoplex_points",
        ["collection", "version"],
        sqlite_where=sa.text("vector IS NULL"),
        postgresql_where=sa.text("vector IS NULL"),
    )
    if op.get_context().dialect.name == "postgresql":
        # Floats do not compress, so spare Postgres the attempt; and keep a row whole if it fits.
        op.execute("ALTER TABLE orthoplex_points ALTER vector SET STORAGE EXTERNAL")
        op.execute("ALTER TABLE orthoplex_points SET (toast_tuple_target = 8160)")
