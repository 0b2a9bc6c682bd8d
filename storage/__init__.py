"""Points and collections in SQLite or Postgres. Knows nothing of hashing."""
