"""Finds the documents that a path on the command line names."""

import os
from pathlib import Path
from typing import NamedTuple

from ..files.table import FileError, Note, quoted_names
from .reading import SUFFIXES

CLUTTER = (".", "~$", "__MACOSX")  # the starts of names that are passed over in silence


class Named(NamedTuple):
    """A file or a folder, and the documents that it stands for. All paths are absolute."""

    path: Path
    files: list[Path]

    @property
    def folder(self) -> Path:
        return self.path.parent if self.files == [self.path] else self.path


def find_documents(name: str, note: Note) -> Named:
    """Raises OSError for a folder that cannot be listed, whose files would seem to be gone."""
    if not (name and (given := Path(name)).exists()):
        raise FileError(f"{name}: no such file or folder")
    if not given.is_dir():
        return Named(path := given.parent.resolve() / given.name, [path])
    top, files, passed = given.resolve(), list[Path](), list[str]()
    folders = [(top, frozenset([top]))]
    for folder, above in folders:
        for entry in folder.iterdir():
            if entry.name.startswith(CLUTTER):
                continue
            if entry.is_dir():
                if (real := entry.resolve()) not in above:  # or it is a link that leads back up
                    folders.append((entry, above | {real}))
            elif entry.is_file() and entry.suffix.lower() in SUFFIXES:
                files.append(entry)
            else:
                passed.append(shown(entry.relative_to(top)))
    if passed:
        note(f"{name}: passed over {quoted_names(sorted(passed))}. To load one as text, name it")
    return Named(top, sorted(files))


def shown(path: Path) -> str:
    """With slashes on every system, and an escape for each byte that is no UTF-8."""
    return os.fsencode(path.as_posix()).decode("utf-8", "backslashreplace")
