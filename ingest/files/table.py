"""What every format's reader takes and gives."""

import importlib
import lzma
import tokenize
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, TypeVar

from ...client.errors import OrthoplexError

BLOCK_BYTES = 4 << 20  # read at a time from a binary format
SAMPLE_ROWS = 256  # looked at to decide what a file's columns hold
DIMENSIONS = "(dimensions)"  # the field for the cells of a vector, once a table is narrowed

Fields = dict[str, Any]
Note = Callable[[str], None]  # tells the user of a choice that was made for them

Item = TypeVar("Item")

# What the libraries raise for a damaged file. Those of pyarrow derive from these.
DAMAGE_ERRORS = (
    OSError,
    EOFError,
    ValueError,
    NotImplementedError,
    SyntaxError,
    tokenize.TokenError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
)


class FileError(OrthoplexError):
    """The rest of a file cannot be read."""


class RowError(ValueError):
    """One row cannot become a point. The rows after it still can."""


@dataclass(frozen=True)
class DamagedRow:
    """A row that could not be split into fields."""

    reason: str
    text: str


Row = tuple[str, Fields | DamagedRow]  # its place, such as "line 7", and its content


@dataclass(frozen=True)
class Table:
    """A file's rows, which can be read once, and what the file itself says about them."""

    rows: Iterator[Row]
    vector_column: str | None = None  # where the format settles it
    count: int | None = None  # of rows, where the file states it
    decimal: str | None = None  # the decimal mark, where all cells are text with no type
    id_column: str | None = None  # where the file states it
    records_path: tuple[str, ...] = ()  # the keys under which a document has its rows
    joined: tuple[str, ...] = ()  # the columns that come from another file
    description: Any = None  # of the collection, where the file states its metric or more
    tally: Counter[str] = field(default_factory=Counter)  # of its lines, once all are read
    # Leaves later rows only these columns, and the cells of those dimensions as one field.
    narrow: Callable[[Sequence[str], Sequence[str]], None] | None = None


@dataclass(frozen=True)
class Overrides:
    """The user's word on how to read a file. What is left out is detected."""

    format: str | None = None
    id_column: str | None = None
    row_numbers: bool = False
    vector_column: str | None = None
    skip_columns: tuple[str, ...] = ()
    text_columns: tuple[str, ...] = ()
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    quotes: bool | None = None
    dtype: str | None = None
    records: str | None = None
    named_vectors: tuple[tuple[str, str], ...] = ()  # each one's name, and its column
    no_vectors: bool = False

    @property
    def named_columns(self) -> list[str]:
        return [column for _, column in self.named_vectors]


def numbered(records: Iterator[Fields]) -> Iterator[Row]:
    """Rows of a format that has no lines. They count from 0, as an array's do."""
    return ((f"row {number}", fields) for number, fields in enumerate(records))


@contextmanager
def blamed_on(name: str) -> Iterator[None]:
    """Makes any fault of reading a FileError that names the file."""
    try:
        yield
    except FileError as error:
        raise type(error)(f"{name}: {error}") from None
    except DAMAGE_ERRORS as error:
        raise FileError(f"{name}: it cannot be read: {error}") from error


def extra(module: str) -> Any:
    """Imports a library of the extra `files`, or raises FileError."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError:
        raise FileError(f"reading it needs {module}: pip install '.[files]'") from None


def ignore(text: str) -> None:
    """A `Note` that says nothing, for a pass over a file that will be read again."""


def look_ahead(
    items: Iterator[Item], count: int, is_started: bool = False
) -> tuple[list[Item], Iterator[Item]]:
    """The first items and the rest. A fault that comes after the very first waits for its turn."""

    def failing(error: Exception) -> Iterator[Item]:
        yield from ()
        raise error

    top = list(islice(items, int(not is_started)))
    try:
        top.extend(islice(items, count - len(top)))
    except (FileError, *DAMAGE_ERRORS) as error:
        return top, failing(error)
    return top, items


def in_blocks(items: Iterator[Item], size: int) -> Iterator[list[Item]]:
    """The items in lists of `size`. Those before a fault come before it is raised."""
    while True:
        block, items = look_ahead(items, size)
        if not block:
            return
        yield block


def quoted_names(names: list[str], most: int = 8) -> str:
    """Names in quotes for a message, with a count in place of those past `most`."""
    shown = ", ".join(map(repr, names[:most]))
    return f"{shown} and {len(names) - most:,} more" if len(names) > most else shown
