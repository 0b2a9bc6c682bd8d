"""The dense-vector core of Qdrant's REST API, translated to our collections and filter tree.

docs/qdrant.md says what works. Whatever does not is refused by name, never ignored.
"""
