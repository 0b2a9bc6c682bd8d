"""`orthoplex ingest postgres://…`: copies a user's own table into a collection, and follows it."""
