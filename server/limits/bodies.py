"""Looks through a request's body, whichever API it belongs to."""

from collections.abc import Iterator

from ...database.filters.tree import Filter
from ...database.requests.body import Body


def parts(body: Body) -> Iterator[Body]:
    """The body and each object inside it, but for the points of a write."""
    yield body
    for name, value in vars(body).items():
        inside = value if isinstance(value, list) else [value]
        if name not in ("points", "ids", "vectors"):
            for each in inside:
                if isinstance(each, Body):
                    yield from parts(each)


def filters(part: Body) -> Iterator[tuple[Filter, bool]]:
    """Those among its own fields, each with whether it came in Qdrant's dialect."""
    for value in vars(part).values():
        if isinstance(tree := getattr(value, "tree", value), Filter):
            yield tree, tree is not value
