"""The file of rows that `--skip-bad` passed over: a JSON line each, with the cause."""

from pathlib import Path
from typing import IO

from ...client.errors import OrthoplexError
from ...client.long_integers import from_json, to_json
from ...client.wire import dumps_keeping_nan
from ..files.points import Reject


class Rejects:
    """Writes bad rows to `path` and counts them. A load with none leaves no file."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.count = 0
        self._file: IO[bytes] | None = None

    def add(self, source: str, reject: Reject) -> None:
        entry = {"file": source, "place": reject.place, "reason": reject.reason}
        try:  # NaN becomes a string, so that the line is strict JSON and still shows it
            record = from_json(dumps_keeping_nan(reject.record), parse_constant=str)
        except (TypeError, ValueError, RecursionError):
            record = ascii(reject.record)
        try:
            self._file = self._file or self.path.open("wb", buffering=0)
            self._file.write(to_json(entry | {"record": record}).encode() + b"\n")
        except OSError as error:
            raise OrthoplexError(f"cannot write rejects to {self.path}: {error.strerror}") from None
        self.count += 1

    def close(self) -> None:
        if self._file:
            self._file.close()
