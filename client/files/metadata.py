"""Metadata: the types of a text table's columns, and objects that were printed into a cell."""

import ast
import math
import re
from collections.abc import Callable
from functools import partial
from typing import Any

from ..long_integers import from_json, to_json
from .table import Fields, Note

CellParser = Callable[[str], Any]  # gives None for a cell that is not of its type

_BOOLEANS = {"true": True, "false": False}
_MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "\\n"}
_CODE = re.compile(r"0\d+|\+?\d{19,}|\+\d+")  # a postcode, an account or a telephone number
_NUMBERS = {
    mark: re.compile(
        # Thousands are taken only before a fraction, since 1,234 alone could be either.
        rf"-?(?:0|[1-9]\d{{0,17}}|[1-9]\d{{0,2}}(?:[{other}'\s]\d{{3}})+(?=[{mark}]))"
        rf"([{mark}]\d+(?:[eE][-+]?\d+)?|[eE][-+]\d+)?"
    )
    for mark, other in (".,", ",.")
}


def column_reader(name: str, sample: list[str], decimal: str, note: Note) -> CellParser:
    """Reads a column as the type that three quarters of its sample have. Other cells stay text."""
    filled = [cell for cell in sample if cell.lower() not in _MISSING]
    if not filled or any(map(_CODE.fullmatch, filled)):
        return str
    for parse in (partial(_number, decimal), _boolean, printed_structure):
        misfits = [cell for cell in filled if parse(cell) is None]
        if 4 * len(misfits) <= len(filled):
            if misfits:
                note(f"{name!r} is not text, but a cell such as {misfits[0][:40]!r} stays text")
            return partial(_or_text, parse)
    return str


def _or_text(parse: CellParser, cell: str) -> Any:
    value = parse(cell)
    return cell if value is None and cell.lower() not in _MISSING else value


def _number(decimal: str, cell: str) -> float | None:
    match = _NUMBERS[decimal].fullmatch(cell)
    if not match or not match[1]:
        return int(cell) if match else None
    whole = re.sub(r"[^-\d]", "", cell[: match.start(1)])
    value = float(whole + match[1].replace(",", "."))
    return value if math.isfinite(value) else None


def _boolean(cell: str) -> bool | None:
    return _BOOLEANS.get(cell.lower())


def printed_structure(cell: str) -> Any:
    """The list or object that JSON or Python printed into a cell, or None."""
    if cell.startswith(("[", "{")):
        # Python would join the strings of NumPy's ['a' 'b'] into one.
        parsers = (from_json,) if re.search(r"['\"]\s+['\"]", cell) else (from_json, _literal)
        for parse in parsers:
            try:
                return parse(cell)
            except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
                continue
    return None


def _literal(cell: str) -> Any:
    return from_json(to_json(ast.literal_eval(cell)))  # refuses what JSON cannot hold


def flattened(metadata: Fields) -> Fields:
    """A column named "metadata" that holds an object is the metadata, beside any other columns."""
    name = next((name for name in metadata if name.lower() == "metadata"), None)
    if name is None:
        return metadata
    inner = metadata[name]
    inner = {} if inner is None else printed_structure(inner) if isinstance(inner, str) else inner
    others = {key: value for key, value in metadata.items() if key != name}
    if isinstance(inner, dict) and not inner.keys() & others.keys():
        return others | inner
    return metadata
