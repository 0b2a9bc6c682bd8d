"""Readers of text tables: CSV, word vectors, and what Postgres writes."""
