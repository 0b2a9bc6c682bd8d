"""Values as Postgres prints them: COPY's escapes, arrays and timestamps."""

import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any

NULL = "\\N"
END_OF_COPY = "\\."
BOOLEANS = {"t": True, "f": False}

_ESCAPE = re.compile(r"\\(?:([0-7]{1,3})|x([0-9a-fA-F]{1,2})|(.))", re.S)
_CONTROLS = dict(zip("bfnrtv", "\b\f\n\r\t\v", strict=True))
_ARRAY_TOKEN = re.compile(r'[{},]|"(?:[^"\\]|\\.)*+"|[^{},"\\ \t\n\r]++', re.S)
_BOUNDS = re.compile(r"(?:\[-?\d+:-?\d+])+=")  # before an array that does not count from 1
_TIMESTAMP = re.compile(r"(\d{4}-\d\d-\d\d) (\d\d:\d\d:\d\d(?:\.\d+)?)(?:([-+]\d\d)(:\d\d)?)?")


def copy_rows(lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """The cells of each line of COPY's text, with its number. The closing line has none."""
    for number, line in enumerate(lines, 1):
        row = [] if line.strip() == END_OF_COPY else copy_cells(line.rstrip("\r\n"), delimiter)
        yield number, [cell or "" for cell in row]


def copy_cells(line: str, delimiter: str = "\t") -> list[str | None]:
    if "\\" not in line:
        return list(line.split(delimiter))
    cell = rf"((?:[^\\{re.escape(delimiter)}]++|\\.?)*+){re.escape(delimiter)}?"
    found = re.findall(cell, line + delimiter, re.S)[:-1]
    return [None if text == NULL else unescaped(text) for text in found]


def unescaped(text: str) -> str:
    """Text with each backslash sequence replaced by what it stands for."""

    def meant(match: re.Match[str]) -> str:
        if match[3] is not None:
            return _CONTROLS.get(match[3], match[3])
        return chr(int(match[1], 8) if match[1] else int(match[2], 16))

    return _ESCAPE.sub(meant, text)


def array(element: Callable[[str], Any], cell: str) -> list[Any] | None:
    """The list in a cell such as {a,"b c",NULL}. None if it is none, or `element` gives None."""
    cell = cell[bounds.end() :] if (bounds := _BOUNDS.match(cell)) else cell
    if cell[:1] != "{" or sum(map(len, tokens := _ARRAY_TOKEN.findall(cell))) != len(cell):
        return None
    open_lists: list[list[Any]] = [[]]
    for before, token in zip([",", *tokens], tokens, strict=False):
        starts_value = token not in (",", "}")
        if starts_value != (before in ("{", ",")) and (before, token) != ("{", "}"):
            return None
        if token == "{":
            open_lists[-1].append([])
            open_lists.append(open_lists[-1][-1])
        elif len(open_lists) == 1:
            return None
        elif token == "}":
            open_lists.pop()
        elif token == "NULL":
            open_lists[-1].append(None)
        elif starts_value:
            text = re.sub(r"(?s)\\(.)", r"\1", token[1:-1]) if token[0] == '"' else token
            if (value := element(text)) is None:
                return None
            open_lists[-1].append(value)
    return open_lists[0][0] if len(open_lists) == 1 else None


def timestamp(cell: str, zoned: bool = False) -> str | None:
    """A timestamp in the form of RFC 3339, which has a T and minutes in its offset."""
    match = _TIMESTAMP.fullmatch(cell)
    if not match or (zoned and not match[3]):
        return None
    return f"{match[1]}T{match[2]}{match[3] + (match[4] or ':00') if match[3] else ''}"
