"""Cuts metadata down to the paths that a request names in `fields`."""

from collections.abc import Iterable
from typing import Any

Selector = dict[object, "Selector | None"]  # by key; None takes the whole value


def selector_of(paths: Iterable[tuple[object, ...]]) -> Selector:
    """A path that lies inside another adds nothing to it."""
    tree: Selector = {}
    for *outer, last in sorted(paths, key=len, reverse=True):
        node = tree
        for key in outer:
            node[key] = node = node.get(key) or {}
        node[last] = None
    return tree


def selected(value: dict[str, Any], selector: Selector) -> dict[str, Any]:
    """Keeps the nesting. A path goes into each object of a list, and may reach nothing."""
    kept = {}
    for key, member in value.items():
        if key not in selector:
            continue
        if (inner := selector[key]) is None:
            kept[key] = member
        elif isinstance(member, dict) and (found := selected(member, inner)):
            kept[key] = found
        elif isinstance(member, list):
            objects = [selected(item, inner) for item in member if isinstance(item, dict)]
            if any(objects):
                kept[key] = objects
    return kept
