"""Lets a request that takes several reads make them all on one version of a collection."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from ...database.collections.collection import Collection, NarrowedCollection
from ...database.query.plan import Answer, Read, Version


@dataclass(slots=True)
class OnOneVersion(Read[Answer]):
    """`ask` may be called again with a later version, so it must change nothing."""

    ask: Callable[[Version], Awaitable[Answer]]
    is_long: bool = False

    def answer(self, version: Version) -> Awaitable[Answer]:
        return self.ask(version)


def shows_the_same(collection: Collection, other: Collection) -> bool:
    """Whether a version of one serves for the other. A token may filter each alias otherwise."""
    narrowed = isinstance(collection, NarrowedCollection) or isinstance(other, NarrowedCollection)
    return other is collection or (other.name == collection.name and not narrowed)
