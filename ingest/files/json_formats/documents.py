"""JSON: one value a line, or an array that is never held whole."""

import json
import re
from collections.abc import Generator, Iterator
from dataclasses import replace
from itertools import chain
from typing import Any

from ....client.long_integers import integer
from ....client.wire import loads
from ..records import paths
from ..table import DamagedRow, FileError, Note, Overrides, Row, Table, extra, look_ahead
from ..text_formats.decoding import BLANK, FENCE, LONGEST_ROW, TextFile, too_long
from .envelopes import LIST_KEYS, as_fields, has_own_vector, unfolded, vectors_in
from .frames import id_key

CHUNK = 1 << 20  # characters read at a time
# What may stand between values: space, comments, and the fence of a Markdown block.
FILLER = re.compile(rf"(?:[\s\ufeff\x1a\x00]+|(?://|#).*\n|{FENCE.pattern})*+")
_OPEN_RECORDS = re.compile(r"\[\s*(?:\[\s*)?\{")
_EXTENDED = re.compile(r'"\$(?:oid|date|number|binary|uuid|timestamp|symbol|undefined)')  # MongoDB
_STREAMED = object()  # in place of a value whose records were handed on
_UNFINISHED = object()  # in place of a value that goes on past the window

Values = Generator[tuple[int, Any], None, Any]  # each with its line


def read_json_lines(text: TextFile, overrides: Overrides, note: Note) -> Table:
    """Reads one JSON value a line. A line that is not JSON spoils only its own row."""
    rows, keys = unfolded(_lines(text), overrides, note)
    return Table(rows, records_path=tuple(keys))


def read_json(text: TextFile, overrides: Overrides, note: Note) -> Table:
    """Reads an array of rows, or values one after another. A fault in the JSON ends the file."""
    stream = _JsonStream(text, overrides.records)
    values = enumerate(stream.values())
    rows: Iterator[Row] = ((f"row {n} (line {line})", as_fields(v)) for n, (line, v) in values)
    top, rest = look_ahead(rows, 1)
    entered = stream.entered or ()
    overrides = replace(overrides, records=None) if entered else overrides
    rows, keys = unfolded(chain(top, rest), overrides, note)
    return Table(rows, records_path=(*entered, *keys))


def _unwrapped(value: Any) -> Any:
    extra("bson")
    from .extended import plain

    return plain(value)


def _lines(text: TextFile) -> Iterator[Row]:
    for number, line in enumerate(text.lines(), 1):
        if line[:1] != "{" or line[-2:] != "}\n":
            line = line.strip(BLANK).removesuffix(",")
            if not line or line.startswith(("#", "//")) or FENCE.fullmatch(line):
                text.tally["comment" if line else "blank"] += 1
                continue
        try:
            value = loads(line.encode())
            if "$" in line and _EXTENDED.search(line):
                value = _unwrapped(value)
            fields = value if type(value) is dict else as_fields(value)
        except ValueError as error:
            cause = str(error).replace("line 1 column", "column")
            fields = DamagedRow(f"it is not valid JSON: {cause}", line.rstrip())
        yield f"line {number}", fields


class _JsonStream:
    """Hands the json module one array element at a time, from a window that slides on."""

    def __init__(self, text: TextFile, wanted: str | None) -> None:
        """`wanted` is the path of the records, if the user gave it."""
        self.entered: tuple[str, ...] | None = None  # the keys above the array that is streamed
        self._wanted = wanted and paths.normalised(wanted)
        self._held = 0  # characters of the large object that is being read, less its records
        self._text = text
        self._decoder = json.JSONDecoder()
        self._window = ""
        self._at = 0
        self._last_length = 0
        self._line = self._first_line = 1

    def values(self) -> Iterator[tuple[int, Any]]:
        """The elements of each top-level array, and other top-level values as they are.

        Of an object that is larger than the window, they are the records in it, at any depth.
        """
        is_first = True
        while self._peek():
            if re.compile(r"\[\s*[\[{\]]").match(self._window, self._at):
                yield from self._elements()
            elif not (is_first or self.entered):  # like the first, which was handed on whole
                yield self._value()
            else:
                self._first_line, self._held = self._line, 0
                rest = yield from self._large_value((), is_point=False)
                if rest is not _STREAMED:
                    yield self._first_line, rest
            self._take(",")
            is_first = False

    def _large_value(self, path: tuple[str, ...], is_point: bool) -> Values:
        """Yields the records in a value and returns `_STREAMED`, or else returns it whole."""
        may_enter = self._peek() in ("{", "[") and len(path) < paths.DEEPEST and not is_point
        # Once one page has been streamed, so is each, however short.
        if not (may_enter and self.entered and self.entered[: len(path)] == path):
            _, value = self._value(slide=not may_enter)
            if value is not _UNFINISHED:
                return self._counted(value)
        if self._peek() == "[":
            return (yield from self._large_array(path))
        self._expect("{")
        members: dict[str, Any] = {}
        streamed = False
        while not self._take("}"):
            key = str(self._value()[1])
            self._expect(":")
            value = yield from self._large_value((*path, key), is_point)
            streamed |= value is _STREAMED
            members[key] = value
            # What has an id or a vector is needed whole, since its records take its fields.
            has_id = key == "custom_id" or id_key({key: value}) is not None
            is_point |= self._wanted is None and (has_id or has_own_vector({key: value}))
            if self._peek() != "}":
                self._expect(",")
        return _STREAMED if streamed else members

    def _large_array(self, path: tuple[str, ...]) -> Values:
        of_records = _OPEN_RECORDS.match(self._window, self._at) or path == self.entered
        kept: list[Any] = []
        elements = self._elements()
        for line, element in elements:
            if not kept and of_records and self._holds_points(path, element):
                self.entered = path
                yield line, element
                yield from elements
                return _STREAMED
            kept.append(self._counted(element))
        return _STREAMED if path == self.entered else kept

    def _holds_points(self, path: tuple[str, ...], first: Any) -> bool:
        if self._wanted or not path:
            return paths.dotted(path) == self._wanted
        is_usual = path[-1].lower() in LIST_KEYS
        if self.entered in (None, path):
            return is_usual or bool(vectors_in(first))
        if vectors_in(first) and (is_usual or self.entered[-1].lower() not in LIST_KEYS):
            both = f"{paths.dotted(self.entered)!r} and {paths.dotted(path)!r}"
            raise FileError(f"both {both} hold points. Choose with --records")
        return False

    def _counted(self, value: Any) -> Any:
        self._held += self._last_length
        if self._held >= LONGEST_ROW:
            raise too_long(f"the value on line {self._first_line}")
        return value

    def _elements(self) -> Iterator[tuple[int, Any]]:
        self._expect("[")
        while not self._take("]"):
            yield self._value()
            if self._peek() != "]":
                self._expect(",")

    def _value(self, slide: bool = True) -> tuple[int, Any]:
        """The next value. Without `slide`, one that goes on past the window is left unread."""
        self._peek()
        while True:
            try:
                value, end = self._decoder.raw_decode(self._window, self._at)
                if _EXTENDED.search(self._window, self._at, end):
                    value = _unwrapped(value)
            except json.JSONDecodeError as error:
                # A fault close to the window's end, or in an open string, may be only its edge.
                edge = len(self._window) - error.pos < 16 or error.msg.startswith("Unterminated")
                if not slide:  # the records before a fault are then found, too
                    return self._line, _UNFINISHED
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
                line, self._last_length = self._line, end - self._at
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
        more = self._text.piece(max(CHUNK, len(self._window) - self._at))  # a long value doubles it
        if more:
            self._window, self._at = self._window[self._at :] + more, 0
        return bool(more)

    def _fault(self, reason: str) -> FileError:
        near = self._window[self._at : self._at + 20]
        where = f"before {near!r}" if near.strip() else "at the end, so the file is cut short"
        return FileError(f"line {self._line}: it is not valid JSON: {reason} {where}")
