"""Edits and selections of a payload, by Qdrant's rules. None changes the value that it is given."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from ...database.filters.paths import Item, Key
from .values import Steps

EVERY_ITEM = Item(None)


def merged(value: Any, key: Steps, fields: Mapping[str, Any]) -> Any:
    """With `fields` set in the objects at `key`, which are made if need be. A null removes."""
    if key and isinstance(key[0], Item):
        return [
            merged(item, key[1:], fields) if key[0].position in (None, position) else item
            for position, item in enumerate(value if isinstance(value, list) else [])
        ]
    members = value if isinstance(value, dict) else {}
    if key and isinstance(key[0], Key):
        return members | {key[0].name: merged(members.get(key[0].name), key[1:], fields)}
    return {
        name: item
        for name, item in {**members, **fields}.items()
        if item is not None or name not in fields
    }


def without(value: Any, keys: Iterable[Steps]) -> Any:
    """Less what is at these keys. A list can lose all its items, but not one of them."""
    below = _by_first_step(keys)
    if isinstance(value, dict):
        return {
            name: without(item, rests) if (rests := below.get(Key(name))) else item
            for name, item in value.items()
            if () not in below.get(Key(name), [])
        }
    if not isinstance(value, list):
        return value
    if () in below[EVERY_ITEM]:
        return []
    return [
        without(item, filter(None, below[EVERY_ITEM] + below.get(Item(position), [])))
        for position, item in enumerate(value)
    ]


def only(value: Any, keys: Iterable[Steps]) -> Any:
    """Just what is at these keys, or on the way to them. A list's position selects nothing."""
    keys = list(keys)
    if () in keys:
        return value
    below = _by_first_step(keys)
    if isinstance(value, dict):
        return {
            name: only(item, rests)
            for name, item in value.items()
            if (rests := below.get(Key(name)))
        }
    if isinstance(value, list):
        return [only(item, below[EVERY_ITEM]) for item in value] if EVERY_ITEM in below else []
    return value


def _by_first_step(keys: Iterable[Steps]) -> dict[Key | Item, list[Steps]]:
    rests = defaultdict(list)
    for key in keys:
        rests[key[0]].append(key[1:])
    return rests
