"""The tables as the newest migration leaves them.

Every name is prefixed, so that a database can be shared with other applications. Ids and metadata
are bytes, not text or JSON: then SQLite and Postgres agree on NUL, letter case and order whatever
their encoding and collation, and no number is rounded.

On SQLite, points and parts also have a last column `tail`, which `queries/tails.py` describes.
"""

from sqlalchemy import (
    BigInteger,
    Column,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    String,
    Table,
    Text,
)

from .records import METADATA_PART, VECTOR_PART

VERSION_TABLE = "orthoplex_schema_version"
REVISION = "0003"  # the newest in migrations/versions; later ones must sort after it

tables = MetaData()

collections = Table(
    "orthoplex_collections",
    tables,
    Column("key", BigInteger, primary_key=True, autoincrement=False),
    Column("name", String(128), nullable=False),
    Column("dim", Integer, nullable=False),
    Column("metric", String(16), nullable=False),
    Column("settings", Text, nullable=False),  # JSON
    Column("rebuilds", BigInteger, nullable=False),
    Column("properties", Text, nullable=False),  # JSON
    Column("version", BigInteger, nullable=False),
    Column("stamp", BigInteger, nullable=False),
    Index("orthoplex_collections_by_name", "name", unique=True),
)

# The positions that a follower can catch up from.
commits = Table(
    "orthoplex_commits",
    tables,
    Column("collection", BigInteger, primary_key=True),
    Column("version", BigInteger, primary_key=True),
    Column("stamp", BigInteger, nullable=False),
    sqlite_with_rowid=False,
)

# No foreign key, which would cost a look-up a point: every writer holds its collection's row lock.
# A deleted point stays as a tombstone, with no vector and no metadata, until it is purged.
points = Table(
    "orthoplex_points",
    tables,
    Column("collection", BigInteger, primary_key=True),
    Column("id", LargeBinary, primary_key=True),  # UTF-8
    Column("id_hash", Integer, nullable=False),  # lets SQL pick an even share of the points
    Column("version", BigInteger, nullable=False),
    Column("vector", LargeBinary),  # little-endian, in its dtype; empty if the point has none
    Column("metadata", LargeBinary),  # a JSON object in UTF-8
    Index("orthoplex_points_by_version", "collection", "version"),
)

is_tombstone = points.c.vector.is_(None)

Index(
    "orthoplex_tombstones",
    points.c.collection,
    points.c.version,
    sqlite_where=is_tombstone,
    postgresql_where=is_tombstone,
)

# Values that are written apart from their point's row, so that changing one rewrites no other.
# A removed vector stays as a row with no value until it is purged.
parts = Table(
    "orthoplex_parts",
    tables,
    Column("collection", BigInteger, primary_key=True),
    Column("id", LargeBinary, primary_key=True),
    Column("part", BigInteger, primary_key=True),
    Column("id_hash", Integer, nullable=False),
    Column("version", BigInteger, nullable=False),
    Column("value", LargeBinary),
)

is_removed = parts.c.value.is_(None)
overrides_a_column = parts.c.part.in_((METADATA_PART, VECTOR_PART))

# The condition is always true. It keeps Postgres from searching this index for an id, which it
# would think as good as the primary key for a collection that is newer than its statistics.
Index(
    "orthoplex_parts_by_version",
    parts.c.collection,
    parts.c.version,
    postgresql_where=parts.c.version >= 0,
)
Index(
    "orthoplex_removed_vectors",
    parts.c.collection,
    parts.c.version,
    sqlite_where=is_removed,
    postgresql_where=is_removed,
)

# The target is a collection's name and not its key, so an alias outlasts `restore --replace`.
aliases = Table(
    "orthoplex_aliases",
    tables,
    Column("alias", String(128), primary_key=True),
    Column("target", String(128), nullable=False),
    sqlite_with_rowid=False,
)


def changing_columns(table: Table) -> list[str]:
    """The names of the columns that change when a point or a part is written again."""
    return [
        column.name for column in table.c if not column.primary_key and column.name != "id_hash"
    ]
