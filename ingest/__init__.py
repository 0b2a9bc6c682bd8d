"""Reads files and Postgres tables, and loads their rows into a collection through any client."""
