"""Turns the names on the command line into the files to read, in a stable order."""

import json
import os
import re
import sys
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO
from urllib.parse import unquote

from .formats import SUFFIXES, hinted_format, identify
from .table import DAMAGE_ERRORS, FileError, Note, Overrides, ignore, quoted_names

REJECTS_SUFFIX = ".rejects.jsonl"
_NOT_DATA = re.compile(r"\..*|~\$.*|_[^=]*|(readme|licen[sc]e|notice|changelog)\b.*", re.I)
# What writers leave beside their data, which is not worth a note.
_CLUTTER = re.compile(
    r"\.(git.*|DS_Store|cache|_.*|.*\.crc)|_(SUCCESS|(common_)?metadata|(started|committed)_\d+)"
    r"|(readme|licen[sc]e|notice|changelog)\b.*|.*\.rejects\.jsonl",
    re.I,
)
_PART = re.compile(r"part(-[mr])?-\d+(\.(gz|bz2|zst))?")  # as Hadoop and Spark name theirs
_LLAMA_INDEX_STORE = re.compile(r"(doc|index_|(property_)?graph_)store\.json")  # with no vectors
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"


@dataclass(frozen=True)
class Source:
    path: Path | None  # None is standard input
    label: str  # tells it from the others of this load
    folders: tuple[str, ...] = ()  # that it is in, below the one that was named

    def __str__(self) -> str:
        return str(self.path or "standard input")

    @property
    def size(self) -> int | None:
        """The file's length in bytes, or None for a pipe."""
        return self.path.stat().st_size if self.path and self.path.is_file() else None

    @property
    def partitions(self) -> dict[str, str]:
        """What folders such as `lang=en` say of all its rows. A null is an empty string."""
        pairs = (folder.partition("=") for folder in self.folders)
        return {
            unquote(key): "" if value == _NULL_PARTITION else unquote(value)
            for key, equals, value in pairs
            if key and equals
        }

    def open(self) -> IO[bytes]:
        """Opens it as bytes. Closing the result leaves standard input itself open."""
        return open(self.path or os.dup(sys.stdin.fileno()), "rb")


def find_sources(
    names: list[str], note: Note = ignore, leave_out: Collection[Path] = ()
) -> list[Source]:
    """The files that these paths name, each once. A folder gives the data files under it.

    `leave_out` are resolved paths of files that have another use.
    """
    found = [
        (path, Path(name)) for name in names if name != "-" for path in _files(Path(name), note)
    ]
    paths = {
        Path(os.path.abspath(path)): (path, named)
        for path, named in found
        if path.resolve() not in leave_out
    }
    root = os.path.commonpath([path.parent for path in paths]) if paths else ""
    ordered = []
    for full, (path, named) in paths.items():
        label = full.relative_to(root)
        folders = max(label.parent.parts, path.relative_to(named).parent.parts, key=len)
        ordered.append(Source(path, label.as_posix(), folders))
    if "-" in names:
        ordered.insert(names.index("-"), Source(None, "stdin"))
    return ordered


def _files(path: Path, note: Note) -> list[Path]:
    if not path.exists():
        raise FileError(f"{path}: no such file or folder")
    if not path.is_dir():
        return [path]
    passed: list[Path] = []
    files = list(_walk(path, passed, frozenset()))
    if passed:
        shown = [file.relative_to(path).as_posix() for file in sorted(passed, key=_natural_order)]
        note(f"{path}: passed over {quoted_names(shown)}. To load such a file, name it")
    if not files:
        raise FileError(f"{path}: no file in this folder ends in .{', .'.join(SUFFIXES)}")
    return sorted(files, key=_natural_order)


def _walk(folder: Path, passed: list[Path], above: frozenset[Path]) -> Iterator[Path]:
    """The data files in a folder. Adds to `passed` each other entry that is not plain clutter."""
    if (real := folder.resolve()) in above:  # a link that leads back up
        return
    entries = list(folder.iterdir())
    names = {entry.name for entry in entries}
    own = _hugging_face_files(folder, names)
    has_llama_index = any(name.endswith("vector_store.json") for name in names)
    for entry in entries:
        if _CLUTTER.fullmatch(entry.name) or entry.name in own:
            continue
        is_stale = "state.json" in own and entry.name.startswith("cache-")  # from Dataset.map
        is_other_store = has_llama_index and _LLAMA_INDEX_STORE.fullmatch(entry.name)
        if _NOT_DATA.fullmatch(entry.name) or is_stale or is_other_store:
            passed.append(entry)
        elif entry.is_dir():
            yield from _walk(entry, passed, above | {real})
        elif entry.is_file() and _is_data(entry):
            yield entry
        else:
            passed.append(entry)


def _is_data(file: Path) -> bool:
    hint = hinted_format(file.name)
    if hint == "pg_dump" or not (hint or file.suffix):
        with file.open("rb") as raw, suppress(FileError, *DAMAGE_ERRORS):
            content = identify("", raw, Overrides())
            if content.format == "pg_dump" or not content.is_text:
                return True
        hint = None
    return bool(hint or _PART.fullmatch(file.name))


def _hugging_face_files(folder: Path, names: set[str]) -> set[str]:
    """The files in which a saved data set describes itself. Raises FileError if a part is gone."""
    if "state.json" in names and "dataset_info.json" in names:
        try:
            state = json.loads((folder / "state.json").read_bytes())
            parts = [part["filename"] for part in state["_data_files"]]
        except (ValueError, KeyError, TypeError):
            return set()
        if missing := [part for part in parts if part not in names]:
            raise FileError(f"{folder}: the data set lacks {quoted_names(missing)}")
        return {"state.json", "dataset_info.json"}
    return names & {"dataset_dict.json", "dataset_info.json", "dataset_infos.json"}


def _natural_order(path: Path) -> list[str | int]:
    """Puts part-2 before part-10."""
    parts = re.split(r"([0-9]+)", path.as_posix())
    return [int(part) if place % 2 else part for place, part in enumerate(parts)]
