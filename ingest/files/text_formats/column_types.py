"""The type of each column of a text table, which is one all the way down."""

import math
import re
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from ..cells import printed_structure
from ..table import RowError
from . import postgres_values

CellParser = Callable[[str], Any]  # gives None for a cell that is absent, or not of its type

_REMEMBERED = 10_000  # of a column's different numbers; each takes about 200 bytes
_INFINITE = {"inf", "-inf", "infinity", "-infinity"}
# With a spreadsheet's errors, and the numbers that JSON does not have.
_MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "\\n", *_INFINITE}
_MISSING |= {"#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"}
_NOT_AN_ELEMENT = re.compile(r"'.*'|'.*':.*|\w{8}(?:-\w{4}){3}-\w{12}")  # of Python, or a GUID
_NUMBERS = {
    mark: re.compile(
        # Thousands are taken only before a fraction, since 1,234 alone could be either.
        rf"(-?(?:0|[1-9]\d{{0,17}}|([1-9]\d{{0,2}}(?:[{other}'\s]\d{{3}})+(?=[{mark}]))))"
        rf"(?:[{mark}](\d+)([eE][-+]?\d+)?|([eE][-+]\d+))?",
    )
    for mark, other in (".,", ",.")
}
_SCALARS = ("numbers", "true or false", "t or f")


class ColumnType:
    """The first type that fits every cell of a column, and keeps different cells apart."""

    def __init__(self, name: str) -> None:
        self._name = name
        self.fitting = list(_PARSERS["."])  # if none is left, it is text
        self.cause: str | None = None  # why it is text, if some cells had a type
        self._has_values = False
        self._values: dict[str, Any] = {}  # of the first different scalars, by their cells
        self._cells: dict[Any, str] = {}  # the other way round
        self._decimals: set[tuple[int, bool]] = set()  # how many, and whether the last is 0

    def learn(self, cells: Iterable[str], decimal: str) -> None:
        """Rules out each type that one of these cells does not have, or that would lose one."""
        parsers = _PARSERS[decimal]
        for cell in dict.fromkeys(cells):
            if not self.fitting:
                return
            if cell in self._values or ((low := cell.lower()) in _MISSING and low not in _INFINITE):
                continue
            if low not in _INFINITE:
                self.fitting = [kind for kind in self.fitting if parsers[kind](cell) is not None]
                if self._has_values and not self.fitting:
                    self.cause = f"it has cells such as {cell[:40]!r}"
                self._has_values = True
            if self.fitting[:1] and (kind := self.fitting[0]) in _SCALARS:
                self.cause = self._clash(cell, parsers[kind](cell), decimal)
                self.fitting = [] if self.cause else self.fitting

    def parser(self, decimal: str) -> CellParser:
        """Reads the column's cells. It raises RowError for one that is not of the type."""
        is_one_letter = self.fitting == ["t or f"] and len(self._values) < 2
        if not (self.fitting and self._has_values) or is_one_letter:
            return text
        parse, known = partial(self._parse, self.fitting[0], decimal), self._values
        return lambda cell: known[cell] if cell in known else parse(cell)

    def _parse(self, kind: str, decimal: str, cell: str) -> Any:
        value, fault = _PARSERS[decimal][kind](cell), None
        if value is None and cell.lower() not in _MISSING:
            fault = f"{self._name!r} is {cell[:40]!r}, where the first rows have {kind}"
        elif kind in _SCALARS and (value is not None or cell.lower() in _INFINITE):
            fault = self._clash(cell, value, decimal)
        if fault:
            advice = f"To keep the column as text, give --text-column {self._name!r}"
            raise RowError(f"{fault}. {advice}")
        return value

    def _clash(self, cell: str, value: Any, decimal: str) -> str | None:
        """Why a cell's value cannot be told from another's. If it can, it is remembered."""
        key = "-0.0" if value == 0 and str(value) == "-0.0" else value
        other = self._cells.get(key, cell)
        if other.replace(",", ".") != cell.replace(",", "."):  # files may differ in their marks
            return f"{other!r} and {cell!r} would be one value"
        digits, decimals = cell.partition(decimal)[2], self._decimals
        form = len(digits), digits[-1:] == "0"
        if form not in decimals and (digits.isdecimal() or type(value) is int):
            decimals = decimals | {form}
        if len(self._cells) < _REMEMBERED:
            self._cells[key], self._values[cell] = cell, value
        elif any(is_padded and count > min(decimals)[0] for count, is_padded in decimals):
            return "numbers such as 3.1 and 3.10 would be one value"  # too many to compare
        self._decimals = decimals
        return None


def text(cell: str) -> str | None:
    return None if cell in ("", postgres_values.NULL) else cell


def _number(decimal: str, cell: str) -> float | None:
    """None for what only looks like a number: a postcode such as 02134, or a phone number."""
    if not (match := _NUMBERS[decimal].fullmatch(cell)) or match.lastindex == 1:
        return int(cell) if match else None
    whole = re.sub(r"[^-\d]", "", match[1]) if match[2] else match[1]
    value = float(whole + cell[match.end(1) :].replace(",", "."))
    return value if math.isfinite(value) else None


def _element(text: str) -> str | None:
    return None if _NOT_AN_ELEMENT.fullmatch(text) else text


_PARSERS: dict[str, dict[str, CellParser]] = {
    mark: {
        "numbers": partial(_number, mark),
        "true or false": lambda cell: {"true": True, "false": False}.get(cell.lower()),
        "t or f": postgres_values.BOOLEANS.get,
        "JSON": partial(printed_structure, python_too=False),
        "arrays of numbers": partial(postgres_values.array, partial(_number, ".")),
        "arrays of t or f": partial(postgres_values.array, postgres_values.BOOLEANS.get),
        "arrays": partial(postgres_values.array, _element),
        "lists or objects": printed_structure,
        "times": lambda cell: cell if re.fullmatch(r".*:\d\d(\.\d+)?[-+]\d\d:\d\d", cell) else None,
        "Postgres' times": partial(postgres_values.timestamp, zoned=True),
    }
    for mark in ".,"
}
