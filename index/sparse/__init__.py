"""Posting lists, searched exactly: one engine for sparse vectors and for BM25."""

from .vectors import SparseVectors
from .view import SparseView

__all__ = ["SparseVectors", "SparseView"]
