"""A text file's characters and lines, and the count of what became of those lines."""

import io
import re
from collections import Counter
from collections.abc import Iterator
from typing import IO

from ..table import FileError

LONGEST_ROW = 64 << 20  # characters; no request could carry more
BLANK = " \t\r\n\ufeff\x1a\x00"  # with what concatenation, DOS and padding leave behind
FENCE = re.compile(r"```\w*")  # around text that was copied from Markdown
_USUAL_ENCODINGS = ("windows-1252", "windows-1250", "windows-1251", "gbk", "cp932", "cp949")


def too_long(what: str) -> FileError:
    return FileError(
        f"{what} is longer than {LONGEST_ROW >> 20} MiB, and cannot be read in pieces. "
        "Save one point a line, as with to_json(orient='records', lines=True)"
    )


class TextFile(io.TextIOWrapper):
    """Line ends stay as they are written. Bytes that are not text raise FileError."""

    def __init__(self, stream: IO[bytes], encoding: str) -> None:
        super().__init__(stream, encoding, newline="")
        self._CHUNK_SIZE = 1 << 16  # at the usual 8 KiB, a long line is put together from pieces
        self.tally: Counter[str] = Counter()  # lines: the "total", and each kind that is no row

    def piece(self, size: int) -> str:
        """Up to `size` more characters, with every line end as "\\n". Nothing is tallied."""
        if not self.tally:
            self.reconfigure(newline=None)
        try:
            text = self.read(size)
        except UnicodeDecodeError as error:
            raise self._undecoded(error, self.tally["total"]) from None
        self.tally["total"] += text.count("\n")
        return text

    def lines(self) -> Iterator[str]:
        """Each line, less a byte-order mark, which joined files have in their midst too."""
        count = 0
        try:
            while line := self.readline(LONGEST_ROW):
                count += 1
                if len(line) == LONGEST_ROW:
                    raise too_long(f"line {count}")
                yield line.removeprefix("\ufeff")
        except UnicodeDecodeError as error:
            raise self._undecoded(error, count) from None
        self.tally["total"] = count

    def _undecoded(self, error: UnicodeDecodeError, lines_before: int) -> FileError:
        before = (error.object[: error.start] + b".").splitlines()
        word = re.split(rb'[\s,;"]', error.object[error.start : error.start + 12])[0]
        word = re.split(rb'[\s,;"]', before[-1][-9:-1])[-1] + word
        readings = (
            f"{name} if it says {word.decode(name, 'ignore')!r}" for name in _USUAL_ENCODINGS
        )
        return FileError(
            f"line {lines_before + len(before)} is not {self.encoding} text. "
            f"Name its encoding with --encoding, such as {', '.join(readings)}"
        )
