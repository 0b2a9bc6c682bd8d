"""From the bytes of a request to its model, or to an error that names the fault's place.

A parser holds the interpreter lock until it returns, which stops every query. So a long list of
points or vectors is parsed in pieces. A regular expression guesses which comma ends a piece, and
the parser is the judge: a stretch that starts at an item is valid only if it also ends at one.

msgspec could find the items without guessing, as `list[Raw]`, but only in one call over the whole
body. With version 0.23, on 59 MiB of points, that call holds the lock for 59 ms where a piece
takes 1 ms, and the whole parse takes 30% more CPU time, or 12% with typed decoding of the items.
On 64 MiB of `{},` it fills 1 GiB before the list's length can be checked. It also keeps the last of
a repeated key without a word, and cannot say which point holds a NaN.
"""

import re
from collections.abc import Callable
from functools import cache
from itertools import islice
from typing import Generic, NoReturn, TypeVar, get_args

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from ...database.json_values import BadJson, loads
from ...database.limits import MAX_BATCH, MAX_VALUES
from ...database.requests.body import OUTSIZE, Body
from ...database.requests.faults import invalid, main_fault, too_long, unreadable
from .json_limits import check_value_count

Model = TypeVar("Model", bound=Body)

PIECE_BYTES = 1 << 16  # parsed in one call, which holds the interpreter lock for about 0.2 ms
LONGEST_ITEM = 16 << 20  # the widest vector and the largest metadata, with every letter escaped
OPENINGS_TRIED = 4  # the list's name may also be a field in a filter that comes before it

# What the comma between two items looks like, with the comma itself as the group.
BETWEEN_VECTORS = rb'[\]"]\s*(,)\s*[\["]'  # `],[`, or `","` in base64
BETWEEN_OBJECTS = rb'\}\s*(,)\s*\{\s*"(?:%b)"'  # `},{"id"`, or any other of an item's fields


def parse(model: type[Model], body: bytes) -> Model:
    """Parses and validates a body in one call, or raises ApiError. An empty one counts as `{}`."""
    try:
        return _validated(model, body or b"{}")
    except BadJson as error:
        raise unreadable(error) from None
    except ValidationError as error:
        raise invalid(main_fault(error)) from None


def parse_long(model: type[Model], body: bytes, pause: Callable[[], None] = lambda: None) -> Model:
    """As `parse`, but takes the model's `long_list` in pieces, and calls `pause` between them."""
    field = model.long_list
    if field is None or (list_start := _list_start(field, body)) is None:
        return parse(model, body)
    pieces = _PieceParser(model, field, body, list_start)
    while pieces.take_next():
        pause()
    return pieces.finish()


class _PieceParser(Generic[Model]):
    """Goes through one body's long list. Each piece is made a body of its own, and validated."""

    def __init__(self, model: type[Model], field: str, body: bytes, list_start: int) -> None:
        self._model = model
        self._field = field
        self._body = body
        self._list_start = list_start
        self._position = list_start  # of the first item that has not been parsed
        self._items: list[object] = []

    def take_next(self) -> bool:
        """Parses one more piece. Returns False, having done nothing, if only the last is left."""
        length = PIECE_BYTES
        while comma := self._comma_after(self._position + length):
            if piece := self._piece_up_to(comma.start(1)):
                self._keep_items(piece)
                self._position = comma.end(1)
                return True
            length = 2 * (comma.end() - self._position)
        return False

    def finish(self) -> Model:
        """Parses the last piece, together with the body's other fields, and returns the whole."""
        body = self._body
        if self._items:  # copies once: a copy of the largest body costs more than its parsing
            body = body[: self._list_start] + memoryview(body)[self._position :]
        try:
            last = _validated(self._model, body)
        except ValidationError as error:
            self._refuse_value(main_fault(error))
        except BadJson:
            self._refuse_syntax(len(self._body))
        self._keep_items(last)
        return last.model_copy(update={self._field: self._items})

    def _comma_after(self, offset: int) -> re.Match[bytes] | None:
        """The next comma that looks as if it stood between two items."""
        pattern, near = _between_items(self._model, self._field), offset + MAX_VALUES
        if (comma := pattern.search(self._body, offset, near)) or near >= len(self._body):
            return comma
        # A flood of brackets is slow to search.
        check_value_count(self._body[self._position : near])
        return pattern.search(self._body, offset, offset + LONGEST_ITEM)

    def _piece_up_to(self, comma: int) -> Model | None:
        """The items before a comma, or None if that comma is inside an item or past the list."""
        unclosed = b'{"%b":[' % self._field.encode() + self._body[self._position : comma]
        try:
            piece = _validated(self._model, unclosed + b"]}")
        except ValidationError as error:
            fault = main_fault(error)
            if fault["loc"][:1] == (self._field,):
                self._refuse_value(fault)
            return None
        except BadJson:
            if not _only_ends_too_soon(unclosed):
                self._refuse_syntax(comma + 1)
            return None
        return piece if piece.model_fields_set == {self._field} else None

    def _keep_items(self, piece: Model) -> None:
        self._items += getattr(piece, self._field) or ()
        if len(self._items) > MAX_BATCH:
            raise too_long(self._field, MAX_BATCH)

    def _refuse_value(self, fault: ErrorDetails) -> NoReturn:
        """Counts a faulty item's place from the start of the list, and not of its piece."""
        match fault["loc"]:
            case (self._field, int(item), *within):
                fault["loc"] = (self._field, len(self._items) + item, *within)
        raise invalid(fault) from None

    def _refuse_syntax(self, stop: int) -> NoReturn:
        """Finds the line and column of a fault before `stop`, without parsing the items again.

        White space stands in for the items that are done, so that the rest keeps its place.
        """
        body, start, done = self._body, self._list_start, self._position
        column = done - max(start, body.rfind(b"\n", start, done) + 1)
        blank = b"\n" * body.count(b"\n", start, done) + b" " * column
        parse(self._model, body[:start] + blank + body[done:stop])
        raise AssertionError("a piece that is not JSON was parsed as part of its body")


def _validated(model: type[Model], text: bytes) -> Model:
    check_value_count(text)
    context = OUTSIZE if len(text) > LONGEST_ITEM else None
    parsed: Model = model.__pydantic_validator__.validate_python(loads(text), context=context)
    return parsed


def _list_start(field: str, body: bytes) -> int | None:
    """The offset just after the list's opening bracket, if the body's own object has the field."""
    for opening in islice(re.finditer(rb'"%b"\s*:\s*\[' % field.encode(), body), OPENINGS_TRIED):
        if _syntax_fault(body[: opening.end()] + b"]}") is None:
            return opening.end()
    return None


@cache
def _between_items(model: type[Body], field: str) -> re.Pattern[bytes]:
    item = _item_model(model.model_fields[field].annotation)
    if item is None:
        return re.compile(BETWEEN_VECTORS)
    return re.compile(BETWEEN_OBJECTS % "|".join(item.model_fields).encode())


def _item_model(annotation: object) -> type[Body] | None:
    """The model inside a type such as `list[Point] | None`. A list of vectors has none."""
    if isinstance(annotation, type) and issubclass(annotation, Body):
        return annotation
    return next(filter(None, map(_item_model, get_args(annotation))), None)


def _syntax_fault(text: bytes) -> str | None:
    check_value_count(text)
    try:
        loads(text)
    except BadJson as error:
        return str(error)
    return None


def _only_ends_too_soon(text: bytes) -> bool:
    return (_syntax_fault(text) or "").startswith("EOF")
