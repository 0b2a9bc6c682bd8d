"""Readers of JSON, and finding the records in a document."""
