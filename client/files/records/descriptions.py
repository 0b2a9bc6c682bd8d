"""The description of a collection that `orthoplex export` puts in a file."""

from dataclasses import replace
from itertools import chain
from typing import Any

from ..table import FileError, Row, Table, look_ahead
from .named_vectors import DESCRIPTION_KEY


def with_description(table: Table) -> Table:
    """The table with the description that its first row carries, which is then in no row.

    Raises FileError if a description, that one or the table's own, is damaged.
    """
    top, rest = look_ahead(table.rows, 1)
    table = replace(table, rows=chain(top, rest))
    if top and isinstance(first := top[0][1], dict) and DESCRIPTION_KEY in first:
        # Of exports that were joined into one file, later rows have it too.
        table = replace(table, description=first[DESCRIPTION_KEY], rows=map(_bare, table.rows))
    if table.description is not None and not _is_sound(table.description):
        raise FileError(f"its {DESCRIPTION_KEY!r} does not describe a collection")
    return table


def _bare(row: Row) -> Row:
    if isinstance(fields := row[1], dict):
        fields.pop(DESCRIPTION_KEY, None)
    return row


def _is_sound(description: Any) -> bool:
    """As far as the load relies on it. The server checks the rest."""
    if not isinstance(description, dict) or not isinstance(description.get("dim"), int | None):
        return False
    vectors, text = description.get("vectors", {}), description.get("text", {})
    if not (isinstance(vectors, dict) and isinstance(text, dict)):
        return False
    return all(map(_is_vector, vectors.values())) and all(type(s) is dict for s in text.values())


def _is_vector(settings: Any) -> bool:
    match settings:
        case {"kind": "sparse", **rest}:
            return rest.keys() <= {"idf"}
        case {"kind": "dense" | "multi", "dim": int(), "metric": str(), **rest}:
            return not rest
    return False
