"""Decoding: the one place where a text file's bytes become characters."""

import codecs
import io
import re
from collections.abc import Iterator
from typing import IO

from ..table import FileError, Note

LONGEST_ROW = 64 << 20  # characters; no request could carry more
BLANK = " \t\r\n\ufeff\x1a\x00"  # with what concatenation, DOS and padding leave behind
FENCE = re.compile(r"```\w*")  # around text that was copied from Markdown
UNDECODED = "it holds bytes that are not text in the file's encoding (see --encoding)"

_MARKS = [  # UTF-32 first: its little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]
_SURROGATE = re.compile("[\udc80-\udcff]")
_NOT_ASCII = re.compile(r"[^\x00-\x7f]")
# Western words have an accent here and there. Whole words of such bytes are another script.
_OTHER_SCRIPT = re.compile("[\udca1-\udcff]{4}|(?:[\udc81-\udc83].){3}")


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark or the zero bytes of UTF-16 give away."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:512:2], head[1:512:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) // 2 and 0 not in low[:8]:
            return encoding
    return None


def too_long(what: str) -> FileError:
    """The error for a line or a value that is longer than `LONGEST_ROW`."""
    return FileError(
        f"{what} is longer than {LONGEST_ROW >> 20} MiB, and cannot be read in pieces. "
        "Save one point a line, as with to_json(orient='records', lines=True)"
    )


class TextFile:
    """A file's characters, with every kind of line end as "\\n".

    A file with no mark is UTF-8 or Windows-1252. Its first line outside ASCII decides which,
    however late that comes. Bytes that do not fit stay as surrogates, which fail only their row.
    """

    def __init__(self, stream: IO[bytes], encoding: str | None, note: Note) -> None:
        self._file = io.TextIOWrapper(stream, encoding or "utf-8", errors="surrogateescape")
        self._settled = encoding is not None
        self._windows = False
        self._note = note
        self._line = 1

    def close(self) -> None:
        """Closes the stream of bytes as well."""
        self._file.close()

    def read(self, size: int) -> str:
        """Up to `size` more characters, or "" at the end of the file."""
        return self._decoded(self._file.read(size))

    def keep_line_ends(self) -> None:
        """Leaves each line's end as it is written. It must be called before anything is read."""
        self._file.reconfigure(newline="")

    def __iter__(self) -> Iterator[str]:
        while line := self._file.readline(LONGEST_ROW):
            if len(line) == LONGEST_ROW:
                raise too_long(f"line {self._line}")
            yield self._decoded(line).removeprefix("\ufeff")

    def _decoded(self, text: str) -> str:
        first_line = self._line
        self._line += text.count("\n") + text.endswith("\r")
        if self._settled or text.isascii():
            return text
        stray = len(_SURROGATE.findall(text))
        if not stray or (not self._windows and 2 * stray <= len(_NOT_ASCII.findall(text))):
            self._settled = not self._windows
            return text
        if other := _OTHER_SCRIPT.search(text):
            line = first_line + text.count("\n", 0, other.start())
            raise FileError(
                f"line {line} is neither UTF-8 nor Windows-1252 text. "
                "Name its encoding, as in --encoding cp1251"
            )
        if not self._windows:
            self._windows = True
            self._note("the text is not UTF-8, so it is read as Windows-1252 (see --encoding)")
        return text.encode("utf-8", "surrogateescape").decode("cp1252", "surrogateescape")
