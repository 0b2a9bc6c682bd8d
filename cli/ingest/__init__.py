"""`orthoplex ingest`: its flags, and what it prints."""
