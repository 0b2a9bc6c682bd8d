"""The work of `orthoplex ingest`: from files' points to a collection."""
