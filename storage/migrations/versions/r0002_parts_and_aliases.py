"""Parts of points, and aliases. Both tables start empty, and no point is rewritten."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "orthoplex_parts",
        sa.Column("collection", sa.BigInteger, primary_key=True),
        sa.Column("id", sa.LargeBinary, primary_key=True),
        sa.Column("part", sa.BigInteger, primary_key=True),
        sa.Column("id_hash", sa.Integer, nullable=False),
        sa.Column("version", sa.BigInteger, nullable=False),
        sa.Column("value", sa.LargeBinary),
    )
    op.create_index(
        "orthoplex_parts_by_version",
        "orthoplex_parts",
        ["collection", "version"],
        postgresql_where=sa.text("version >= 0"),
    )
    op.create_index(
        "orthoplex_removed_vectors",
        "orthoplex_parts",
        ["collection", "version"],
        sqlite_where=sa.text("value IS NULL"),
        postgresql_where=sa.text("value IS NULL"),
    )
    if op.get_context().dialect.name == "postgresql":
        # Floats do not compress, so spare Postgres the attempt; and keep a row whole if it fits.
        op.execute("ALTER TABLE orthoplex_parts ALTER value SET STORAGE EXTERNAL")
        op.execute("ALTER TABLE orthoplex_parts SET (toast_tuple_target = 8160)")

    op.create_table(
        "orthoplex_aliases",
        sa.Column("alias", sa.String(128), primary_key=True),
        sa.Column("target", sa.String(128), nullable=False),
        sqlite_with_rowid=False,
    )
