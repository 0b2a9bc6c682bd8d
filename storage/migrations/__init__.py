"""Alembic's scripts, which run whenever a database is opened. A released one never changes.

To change the schema, add a revision in versions/ and bring ../schema.py into line. The databases
and backups in tests/storage/released/ must still open: add to them, and never replace one.
"""
