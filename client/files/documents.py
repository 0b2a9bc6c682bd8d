"""JSON: one value a line, or an array that is never held whole."""

import json
import re
from collections.abc import Iterator
from itertools import chain
from typing import Any

from ..long_integers import integer, to_json
from ..wire import loads
from .frames import rows_in
from .table import DamagedRow, Fields, FileError, Note, Overrides, Row, Table, look_ahead
from .text import BLANK, FENCE, LONGEST_ROW, UNDECODED, TextFile, too_long

CHUNK = 1 << 20  # characters read at a time
# What may stand between values: space, comments, and the fence of a Markdown block.
FILLER = re.compile(rf"(?:[\s\ufeff\x1a\x00]+|(?://|#).*\n|{FENCE.pattern})*+")
_SCALAR_MEMBER = r'"(?!id")[^"]*"\s*:\s*(?:"[^"]*"|[\w.+-]+)\s*,\s*'
# An object around the array, as in a request to this server or an answer from an embedding API.
WRAPPER = re.compile(
    rf'\{{\s*(?:{_SCALAR_MEMBER})*"(?:points|data|vectors|items|records|rows)"\s*:\s*(?=\[\s*\{{)',
    re.I,
)


def read_json_lines(text: TextFile, overrides: Overrides, note: Note) -> Table:
    """Reads one JSON value a line. A line that is not JSON spoils only its own row."""
    return Table(_unfolded(_lines(text), note))


def read_json(text: TextFile, overrides: Overrides, note: Note) -> Table:
    """Reads an array of rows, or values one after another. A fault in the JSON ends the file."""
    values = enumerate(_JsonStream(text).values())
    rows = ((f"row {row} (line {line})", _fields(value)) for row, (line, value) in values)
    return Table(_unfolded(rows, note))


def _unfolded(rows: Iterator[Row], note: Note) -> Iterator[Row]:
    """A file's only object may hold the rows."""
    top, rest = look_ahead(rows, 2)
    only = top[0][1] if len(top) == 1 else None
    if isinstance(only, dict) and (inner := rows_in(only, note)):
        return chain(((f"row {row}", _fields(value)) for row, value in enumerate(inner)), rest)
    return chain(top, rest)


def _lines(text: TextFile) -> Iterator[Row]:
    for number, line in enumerate(text, 1):
        line = line.strip(BLANK).removesuffix(",")
        if not line or line.startswith(("#", "//")) or FENCE.fullmatch(line):
            continue
        try:
            fields = _fields(loads(line.encode()))
        except UnicodeEncodeError:
            fields = DamagedRow(UNDECODED, line)
        except ValueError as error:
            cause = str(error).replace("line 1 column", "column")
            fields = DamagedRow(f"it is not valid JSON: {cause}", line)
        yield f"line {number}", fields


def _fields(value: Any) -> Fields | DamagedRow:
    if isinstance(value, dict):
        return value
    if isinstance(value, list):
        return {"vector": value}
    return DamagedRow("it is neither an object nor a list of numbers", to_json(value))


class _JsonStream:
    """Hands the json module one array element at a time, from a window that slides on."""

    def __init__(self, text: TextFile) -> None:
        self._text = text
        self._decoder = json.JSONDecoder()
        self._window = ""
        self._at = 0
        self._line = 1

    def values(self) -> Iterator[tuple[int, Any]]:
        """The elements of each top-level array, and other top-level values as they are."""
        while self._peek():
            if wrapper := WRAPPER.match(self._window, self._at):
                self._move(wrapper.end())
                yield from self._elements()
                while self._take(","):
                    self._value()
                    self._expect(":")
                    self._value()
                self._expect("}")
            elif re.compile(r"\[\s*[\[{\]]").match(self._window, self._at):
                yield from self._elements()
            else:
                yield self._value()
            self._take(",")

    def _elements(self) -> Iterator[tuple[int, Any]]:
        self._expect("[")
        while not self._take("]"):
            yield self._value()
            if self._peek() != "]":
                self._expect(",")

    def _value(self) -> tuple[int, Any]:
        self._peek()
        while True:
            try:
                value, end = self._decoder.raw_decode(self._window, self._at)
            except json.JSONDecodeError as error:
                # A fault close to the window's end, or in an open string, may be only its edge.
                edge = len(self._window) - error.pos < 16 or error.msg.startswith("Unterminated")
                if edge and len(self._window) - self._at >= LONGEST_ROW:
                    raise too_long(f"the value on line {self._line}") from None
                if not (edge and self._slide()):
                    self._move(error.pos)
                    raise self._fault(error.msg) from None
            except ValueError:  # an integer is too long for `int`; `integer` takes any, but slowly
                self._decoder = json.JSONDecoder(parse_int=integer)
            except RecursionError:
                raise self._fault("it is too deep") from None
            else:
                line = self._line
                self._move(end)
                return line, value

    def _peek(self) -> str:
        while True:
            space = FILLER.match(self._window, self._at)
            self._move(space.end() if space else self._at)
            if len(self._window) - self._at >= CHUNK // 2 or not self._slide():
                return self._window[self._at : self._at + 1]

    def _take(self, mark: str) -> bool:
        found = self._peek() == mark
        self._at += found
        return found

    def _expect(self, mark: str) -> None:
        if not self._take(mark):
            raise self._fault(f"Expecting {mark!r}")

    def _move(self, to: int) -> None:
        self._line += self._window.count("\n", self._at, to)
        self._at = to

    def _slide(self) -> bool:
        more = self._text.read(max(CHUNK, len(self._window) - self._at))  # a long value doubles it
        if more:
            self._window, self._at = self._window[self._at :] + more, 0
        return bool(more)

    def _fault(self, reason: str) -> FileError:
        near = self._window[self._at : self._at + 20]
        where = f"before {near!r}" if near.strip() else "at the end, so the file is cut short"
        return FileError(f"line {self._line}: it is not valid JSON: {reason} {where}")
