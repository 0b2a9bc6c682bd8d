"""Alembic's scripts, which run whenever a database is opened. A released one never changes."""
