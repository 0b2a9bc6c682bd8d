"""Qdrant's routes that read points: their bodies, and how those become our plans.

docs/qdrant-queries.md says what works.
"""
