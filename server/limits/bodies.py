"""Looks through a request's body, whichever API it belongs to."""

from collections.abc import Iterator

from ...database.filters.tree import Filter
from ...database.requests.body import Body

PLAIN = frozenset({type(None), bool, int, float, bytes, frozenset})  # as most fields are


def members(part: Body) -> Iterator[tuple[str, object]]:
    """Its objects and texts, with each item of a list by itself. A write's points are left out."""
    for name, value in vars(part).items():
        if type(value) not in PLAIN and name not in ("points", "ids", "vectors"):
            for each in value if isinstance(value, list) else (value,):
                yield name, each


def parts(body: Body) -> Iterator[Body]:
    """The body and each object inside it."""
    yield body
    for _, each in members(body):
        if isinstance(each, Body):
            yield from parts(each)


def filters(part: Body) -> Iterator[tuple[Filter, bool]]:
    """Those among its own fields, each with whether it came in Qdrant's dialect."""
    for _, value in members(part):
        if isinstance(tree := getattr(value, "tree", value), Filter):
            yield tree, tree is not value
