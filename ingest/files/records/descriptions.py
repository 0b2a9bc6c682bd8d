"""The description of a collection that `orthoplex export` puts in a file."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import Any

from ....client.wire import STORED_DTYPES
from ..table import FileError, Row, Table, look_ahead
from .names import DESCRIPTION_KEY


def with_description(table: Table) -> Table:
    """The table with its first row's description, which is then in no row. Raises FileError."""

    def bare(rows: Iterator[Row]) -> Iterator[Row]:
        for place, fields in rows:  # of exports that were joined, later rows have it too
            if isinstance(fields, dict) and fields.pop(DESCRIPTION_KEY, None) and not fields:
                table.tally["header"] += 1
            else:
                yield place, fields

    top, rest = look_ahead(table.rows, 1)
    table = replace(table, rows=chain(top, rest))
    if top and isinstance(first := top[0][1], dict) and DESCRIPTION_KEY in first:
        table = replace(table, description=first[DESCRIPTION_KEY], rows=bare(table.rows))
    if table.description is not None and not _is_sound(table.description):
        raise FileError(f"its {DESCRIPTION_KEY!r} does not describe a collection")
    return table


def _is_sound(about: Any) -> bool:
    """Checks only what the load relies on. The server checks the rest."""
    if not isinstance(about, dict) or not isinstance(about.get("dim"), int | None):
        return False
    if not _is_dense(about):
        return False
    parts = [about.get(key, {}) for key in ("vectors", "text", "qdrant_vector", "qdrant_indexes")]
    if not all(type(part) is dict and {*map(type, part.values())} <= {dict} for part in parts):
        return False
    index, config = about.get("index", {}), about.get("qdrant_config", {})
    if not (type(index) is type(config) is dict and {*map(type, config.values())} <= {dict}):
        return False
    if "expiry" in about and not _is_expiry(about["expiry"]):
        return False
    return all(map(_is_vector, parts[0].values()))


def _is_expiry(rule: Any) -> bool:
    return type(rule) is dict and {"field"} <= rule.keys() <= {"field", "after_seconds"}


def _is_dense(settings: dict[str, Any]) -> bool:
    dtype, embed = settings.get("dtype", "float32"), settings.get("embed", {})
    return dtype in STORED_DTYPES and isinstance(embed, dict)


def _is_vector(settings: dict[str, Any]) -> bool:
    match settings:
        case {"kind": "sparse", **rest}:
            return rest.keys() <= {"idf"}
        case {"kind": "dense" | "multi", "dim": int(), "metric": str(), **rest}:
            return rest.keys() <= {"dtype", "embed"} and _is_dense(rest)
    return False
