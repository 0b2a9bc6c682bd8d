"""Talks to an Orthoplex server: `Client`, `AsyncClient`, and what they return and raise."""

from .clients import AsyncClient, Client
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
    Evaluation,
    Hit,
    IndexInfo,
    Neighbours,
    Page,
    Pair,
    Point,
    Points,
    Stats,
    Written,
)

__all__ = [
    "ApiError",
    "AsyncClient",
    "AuthError",
    "Client",
    "Collection",
    "ConflictError",
    "Duplicates",
    "Evaluation",
    "Hit",
    "IndexInfo",
    "InvalidRequestError",
    "Neighbours",
    "NotFoundError",
    "OrthoplexError",
    "Page",
    "Pair",
    "Point",
    "Points",
    "Stats",
    "UnavailableError",
    "UnreachableError",
    "Written",
]
