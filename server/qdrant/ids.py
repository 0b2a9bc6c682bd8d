"""Qdrant's ids are unsigned integers or UUIDs; ours are strings.

An integer is stored as its digits, and a UUID in lower case with hyphens. Any other id, which
only our own API can write, appears as the string that it is and is found by it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from pydantic import BeforeValidator, Field

from ...database.collections.collection import Collection
from ...database.filters.paths import UUID
from ...database.limits import MAX_BATCH
from ...database.query.lookup import Get
from ...database.query.plan import Read, Version
from ...database.requests.body import refusal
from ...database.requests.values import Id
from ...database.state.points import IDS_ONLY, Include, Points
from ...database.state.uuids import usual

MAX_INTEGER = 2**64 - 1


def shown(id: str) -> int | str:
    """A stored id as Qdrant would give it: digits become an integer."""
    is_number = id.isdigit() and id.isascii() and (id[0] != "0" or id == "0")
    return number if is_number and (number := int(id)) <= MAX_INTEGER else id


@dataclass(slots=True)
class StoredIds(Read[list[str]]):
    """Each id's usual spelling, unless our own API has stored a point under the given one."""

    ids: Sequence[str]

    async def answer(self, version: Version) -> list[str]:
        respelt = {id: spelling for id in self.ids if (spelling := usual(id)) != id}
        if respelt:
            for id in (await Get(list(respelt), IDS_ONLY).answer(version)).ids:
                del respelt[id]
        return [respelt.get(id, id) for id in self.ids]


@dataclass(slots=True)
class Retrieval(Read[tuple[list[str], Points]]):
    """The stored spelling of each id, and the points that exist."""

    ids: Sequence[str]
    include: Include

    async def answer(self, version: Version) -> tuple[list[str], Points]:
        ids = await StoredIds(self.ids).answer(version)
        return ids, await Get(ids, self.include).answer(version)


async def stored(collection: Collection, ids: Sequence[str]) -> list[str]:
    """For a write, which then waits for no read unless an id has an unusual spelling."""
    is_usual = all(usual(id) == id for id in ids)
    return list(ids) if is_usual else await collection.read(StoredIds(ids))


def _unsigned(value: object) -> object:
    if type(value) is int and not 0 <= value <= MAX_INTEGER:
        raise refusal("invalid_id", "is not an unsigned 64-bit integer")
    return value


def _integer_or_uuid(value: object) -> object:
    if type(value) is not int and not (isinstance(value, str) and UUID.fullmatch(value)):
        raise refusal("invalid_id", "must be an unsigned integer or a UUID")
    return value


PointId = Annotated[Id, BeforeValidator(_unsigned)]
NewId = Annotated[PointId, BeforeValidator(_integer_or_uuid)]
PointIds = Annotated[list[PointId], Field(max_length=MAX_BATCH, fail_fast=True)]
