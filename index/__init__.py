"""The search engine. Arrays in, arrays out; no SQL, no HTTP."""

from .index import Index
from .results import Found

__all__ = ["Found", "Index"]
