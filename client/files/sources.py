"""Turns the names on the command line into the files to read, in a stable order."""

import os
import re
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from .formats import SUFFIXES, hinted_format
from .table import FileError

REJECTS_SUFFIX = ".rejects.jsonl"
_NOT_DATA = re.compile(r"[._].*|(readme|licen[sc]e|notice|changelog)\b.*", re.I)


@dataclass(frozen=True)
class Source:
    """One file to load, or standard input. It has not been opened yet."""

    path: Path | None  # None is standard input
    label: str  # tells it from the others of this load

    def __str__(self) -> str:
        return str(self.path or "standard input")

    @property
    def size(self) -> int | None:
        """The file's length in bytes, or None for a pipe."""
        return self.path.stat().st_size if self.path and self.path.is_file() else None

    def open(self) -> IO[bytes]:
        """Opens it as bytes. Closing the result leaves standard input itself open."""
        return open(self.path or os.dup(sys.stdin.fileno()), "rb")


def find_sources(names: list[str]) -> list[Source]:
    """The files that these paths name, each once. A folder gives the data files under it."""
    found = [path for name in names if name != "-" for path in _files(Path(name))]
    paths = {Path(os.path.abspath(path)): path for path in found}
    root = os.path.commonpath([path.parent for path in paths]) if paths else ""
    sources = {
        path: Source(path, full.relative_to(root).as_posix()) for full, path in paths.items()
    }
    ordered = list(sources.values())
    if "-" in names:
        ordered.insert(names.index("-"), Source(None, "stdin"))
    return ordered


def _files(path: Path) -> list[Path]:
    if not path.exists():
        raise FileError(f"{path}: no such file or folder")
    if not path.is_dir():
        return [path]
    files = [
        file
        for file in path.rglob("*")
        if file.is_file()
        and hinted_format(file.name)
        and not file.name.endswith(REJECTS_SUFFIX)
        and not any(map(_NOT_DATA.fullmatch, file.relative_to(path).parts))
    ]
    if not files:
        raise FileError(f"{path}: no file in this folder ends in .{', .'.join(SUFFIXES)}")
    return sorted(files, key=_natural_order)


def _natural_order(path: Path) -> list[str | int]:
    """Puts part-2 before part-10."""
    parts = re.split(r"([0-9]+)", path.as_posix())
    return [int(part) if place % 2 else part for place, part in enumerate(parts)]
