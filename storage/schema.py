"""The tables as the newest migration leaves them.

Every name is prefixed, so that a database can be shared with other applications. Ids and metadata
are bytes, not text or JSON: then SQLite and Postgres agree on NUL, letter case and order whatever
their encoding and collation, and no number is rounded.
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

VERSION_TABLE = "orthoplex_schema_version"
REVISION = "0001"  # the newest in migrations/versions; later ones must sort after it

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
    Column("vector", LargeBinary),  # little-endian float32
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
