"""Qdrant's REST API, translated to our collections, writes, plans and filter tree.

docs/qdrant.md says what works. Whatever does not is refused by name, never ignored.
"""
