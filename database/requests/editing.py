"""Sets and unsets paths in a point's metadata. A path goes through lists as it does in a filter.

Nothing here changes a value that it is given, since many points share those of one request.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

from ..errors import ApiError, quoted
from ..filters.mongo import parse_path
from ..filters.paths import field_names, joined_field, position_of
from ..json_values import dumps
from ..limits import MAX_METADATA_BYTES
from ..runtime.deadlines import checkpoint
from ..writes.metadata import CannotChange
from .selecting import Selector


class NewValue(NamedTuple):
    """What a path is set to."""

    value: Any
    size: int  # of its JSON
    field: str  # the path, as the request wrote it


Assignments = dict[str, "Assignments | NewValue"]  # by key


def assignments_of(values: Mapping[str, Any]) -> Assignments:
    """From the `set` of a request. Raises ApiError if one path lies inside another."""
    tree: Assignments = {}
    for field, value in values.items():
        *outer, last = field_names(parse_path(field, f"set[{quoted(field)}]"))
        node = tree
        for key in outer:
            if isinstance(inner := node.setdefault(key, {}), NewValue):
                raise _overlap(inner, field)
            node = inner
        if last in node:
            raise _overlap(node[last], field)
        node[last] = NewValue(value, len(dumps(value)), field)
    return tree


def _overlap(earlier: Assignments | NewValue, field: str) -> ApiError:
    while not isinstance(earlier, NewValue):
        earlier = next(iter(earlier.values()))
    message = f"set has {quoted(earlier.field)} and {quoted(field)}, which overlap"
    return ApiError("invalid_request", message)


def with_set(metadata: dict[str, Any], assignments: Assignments) -> dict[str, Any]:
    """Makes the objects that are missing on the way. Raises CannotChange."""
    room = MAX_METADATA_BYTES  # a path into a long list can multiply a value past all memory

    def assigned(old: Any, new: Assignments | NewValue, path: tuple[str, ...]) -> Any:
        nonlocal room
        if isinstance(new, NewValue):
            if (room := room - new.size) < 0:
                raise _too_large()
            return new.value
        if isinstance(old, list):
            return in_list(old, new, path)
        if old is None or isinstance(old, dict):
            return in_object(old or {}, new, path)
        raise _no_object(path, new)

    def in_object(old: dict[str, Any], new: Assignments, path: tuple[str, ...]) -> dict[str, Any]:
        nonlocal room
        if (room := room - sum(map(len, new))) < 0:
            raise _too_large()
        return old | {key: assigned(old.get(key), new[key], (*path, key)) for key in new}

    def in_list(old: list[Any], new: Assignments, path: tuple[str, ...]) -> list[Any]:
        checkpoint()
        items = list(old)
        if members := {key: new[key] for key in new if position_of(key) is None}:
            if dict not in map(type, old):
                raise _no_object(path, members)
            items = [in_object(x, members, path) if isinstance(x, dict) else x for x in old]
        for at, key in sorted((at, key) for key in new if (at := position_of(key)) is not None):
            if at > len(items):
                reason = f"has a list at {quoted(joined_field(path))} that is too short to set {at}"
                raise CannotChange("invalid_request", reason)
            item = items[at] if at < len(items) else None
            items[at : at + 1] = [assigned(item, new[key], (*path, key))]
        return items

    return in_object(metadata, assignments, ())


def _too_large() -> CannotChange:
    return CannotChange("limit_exceeded", "would have over 1 MiB, the limit for a point")


def _no_object(path: tuple[str, ...], new: Assignments) -> CannotChange:
    parent, key = quoted(joined_field(path)), quoted(next(iter(new)))
    return CannotChange("invalid_request", f"has no object at {parent} in which to set {key}")


def with_unset(value: Any, paths: Selector) -> Any:
    """A list's item becomes null, so that the others keep their positions."""
    if isinstance(value, dict):
        return {
            key: with_unset(member, inner) if inner else member
            for key, member in value.items()
            if (inner := paths.get(key, {})) is not None
        }
    if not isinstance(value, list):
        return value
    checkpoint()
    items = [with_unset(item, paths) if isinstance(item, dict) else item for item in value]
    for key, inner in paths.items():
        if (at := position_of(str(key))) is not None and at < len(items):
            items[at] = None if inner is None else with_unset(items[at], inner)
    return items
