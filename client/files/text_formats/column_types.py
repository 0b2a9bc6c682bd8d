"""The type of each column of a text table, which is one all the way down."""

import ast
import math
import re
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from ...long_integers import from_json, to_json
from ..table import RowError
from . import postgres_values

CellParser = Callable[[str], Any]  # gives None for a cell that is absent, or not of its type

_BOOLEANS = {"true": True, "false": False}
POSTGRES_BOOLEANS = {"t": True, "f": False}
# With a spreadsheet's errors, and the numbers that JSON does not have.
_MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "\\n"}
_MISSING |= {"#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"}
_MISSING |= {"inf", "-inf", "infinity", "-infinity"}
_ZONED = re.compile(r".*:\d\d(?:\.\d+)?[-+]\d\d(:\d\d)?")
_NOT_AN_ELEMENT = re.compile(r"'.*'|'.*':.*|\w{8}(?:-\w{4}){3}-\w{12}")  # of Python, or a GUID
_NUMBERS = {
    mark: re.compile(
        # Thousands are taken only before a fraction, since 1,234 alone could be either.
        rf"-?(?:0|[1-9]\d{{0,17}}|[1-9]\d{{0,2}}(?:[{other}'\s]\d{{3}})+(?=[{mark}]))"
        rf"([{mark}]\d+(?:[eE][-+]?\d+)?|[eE][-+]\d+)?"
    )
    for mark, other in (".,", ",.")
}


class ColumnType:
    """The first type that fits every cell that a column was shown. If none does, it is text."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._fitting = list(_TYPES)
        self._typed_cells = 0
        self.misfit: str | None = None  # the cell that made it text, if others had a type

    @property
    def is_text(self) -> bool:
        """Whether no further cell could change its type."""
        return not self._fitting

    def learn(self, cells: Iterable[str], decimal: str) -> None:
        """Rules out each type that one of these cells does not have."""
        for cell in cells:
            if self._fitting and cell.lower() not in _MISSING:
                parsers = _PARSERS[decimal]
                self._fitting = [kind for kind in self._fitting if parsers[kind](cell) is not None]
                if self._fitting:
                    self._typed_cells += 1
                elif self._typed_cells:
                    self.misfit = cell

    def parser(self, decimal: str) -> CellParser:
        """Reads the column's cells. It raises RowError for one that is not of the type."""
        if not (self._fitting and self._typed_cells):
            return text
        kind = self._fitting[0]
        return partial(self._parse, kind, _PARSERS[decimal][kind])

    def _parse(self, kind: str, parse: CellParser, cell: str) -> Any:
        value = parse(cell)
        if value is None and cell.lower() not in _MISSING:
            raise RowError(
                f"{self._name!r} is {cell[:40]!r}, where the first rows have {kind}. "
                f"To keep the column as text, give --text-column {self._name!r}"
            )
        return value


def text(cell: str) -> str | None:
    """Reads a cell of a column of text."""
    return None if cell in ("", postgres_values.NULL) else cell


def _number(decimal: str, cell: str) -> float | None:
    """A postcode such as 02134, or an account or a telephone number, is none."""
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


def _json(cell: str) -> Any:
    try:
        return from_json(cell) if cell.startswith(("[", "{")) else None
    except (ValueError, RecursionError):
        return None


def _element(text: str) -> str | None:
    return None if _NOT_AN_ELEMENT.fullmatch(text) else text


def _full_offset(cell: str) -> str | None:
    """A time as pandas writes it, which needs no change."""
    return cell if (match := _ZONED.fullmatch(cell)) and match[1] else None


def _postgres_time(cell: str) -> str | None:
    return postgres_values.timestamp(cell) if _ZONED.fullmatch(cell) else None


_PARSERS: dict[str, dict[str, CellParser]] = {
    mark: {
        "numbers": partial(_number, mark),
        "true or false": _boolean,
        "t or f": POSTGRES_BOOLEANS.get,
        "JSON": _json,
        "arrays of numbers": partial(postgres_values.array, partial(_number, ".")),
        "arrays of t or f": partial(postgres_values.array, POSTGRES_BOOLEANS.get),
        "arrays": partial(postgres_values.array, _element),
        "lists or objects": printed_structure,
        "times": _full_offset,
        "Postgres' times": _postgres_time,
    }
    for mark in ".,"
}
_TYPES = list(_PARSERS["."])
