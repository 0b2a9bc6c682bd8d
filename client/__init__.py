"""Talks to an Orthoplex server: `Client`, `AsyncClient`, and what they return and raise."""

from typing import TYPE_CHECKING

from .errors import (
    ApiError,
    AuthError,
    ConflictError,
    InvalidRequestError,
    NotFoundError,
    OrthoplexError,
    UnavailableError,
    UnreachableError,
)
from .results import (
    Collection,
    Duplicates,
    EmbeddingInfo,
    Evaluation,
    Facet,
    Facets,
    FieldInfo,
    Fields,
    Fit,
    Hit,
    IndexInfo,
    Model,
    Neighbours,
    Page,
    Pair,
    Point,
    Points,
    Stats,
    Tuned,
    VectorInfo,
    Written,
)
from .tokens import make_token
from .vectors import SparseVector

__all__ = [
    "ApiError",
    "AsyncClient",
    "AuthError",
    "Client",
    "Collection",
    "ConflictError",
    "Duplicates",
    "EmbeddingInfo",
    "Evaluation",
    "Facet",
    "Facets",
    "FieldInfo",
    "Fields",
    "Fit",
    "Hit",
    "IndexInfo",
    "InvalidRequestError",
    "Model",
    "Neighbours",
    "NotFoundError",
    "OrthoplexError",
    "Page",
    "Pair",
    "Point",
    "Points",
    "SparseVector",
    "Stats",
    "Tuned",
    "UnavailableError",
    "UnreachableError",
    "VectorInfo",
    "Written",
    "make_token",
]

if TYPE_CHECKING:
    from .clients import AsyncClient, Client
else:

    def __getattr__(name: str) -> object:
        """Imports the HTTP clients on first use, so that `orthoplex.open` does not load httpx."""
        if name in ("AsyncClient", "Client"):
            from . import clients

            return getattr(clients, name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
