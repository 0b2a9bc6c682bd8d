"""Finds the documents that a path on the command line names."""

import os
from heapq import heappop, heappush
from pathlib import Path
from typing import NamedTuple

from ..files.table import FileError, Note, quoted_names
from .reading import SUFFIXES

CLUTTER = (".", "~$", "__MACOSX")  # the starts of names that are passed over in silence


class Named(NamedTuple):
    """A file or a folder, and the documents that it stands for. All paths are absolute."""

    path: Path
    files: list[Path]
    unlisted: dict[Path, OSError]  # the folders in it that could not be read

    @property
    def folder(self) -> Path:
        return self.path.parent if self.files == [self.path] else self.path

    def lacks(self, path: Path) -> bool:
        """Whether a file that would be among these is surely gone, and not just unmounted."""
        was_sought = path.is_relative_to(self.path) and not self.unlisted.keys() & path.parents
        is_cut_off = any(each.is_symlink() and not each.exists() for each in path.parents)
        return was_sought and not (is_cut_off or path.is_file())


def find_documents(name: str, note: Note) -> Named:
    """Each folder is read once, under its own name if it has one there. No link leads up."""
    if not (name and (given := Path(name)).exists()):
        raise FileError(f"{name}: no such file or folder")
    if not given.is_dir():
        return Named(path := given.parent.resolve() / given.name, [path], {})
    top, files, passed = given.resolve(), list[Path](), list[str]()
    waiting, seen, unlisted = [(False, top)], {*top.parents}, {}
    while waiting:
        is_linked, folder = heappop(waiting)
        if (real := folder.resolve()) in seen or real in folder.parent.resolve().parents:
            continue
        seen.add(real)
        try:
            for entry in folder.iterdir():
                if entry.name.startswith(CLUTTER):
                    continue
                if entry.is_dir():
                    heappush(waiting, (is_linked or entry.is_symlink(), entry))
                elif entry.is_file() and entry.suffix.lower() in SUFFIXES:
                    files.append(entry)
                else:
                    passed.append(shown(entry.relative_to(top)))
        except OSError as error:
            if folder == top:
                raise
            unlisted[folder] = error
    if passed:
        note(f"{name}: passed over {quoted_names(sorted(passed))}. To load one as text, name it")
    return Named(top, sorted(files), unlisted)


def shown(path: Path) -> str:
    """With slashes on every system, and an escape for each byte that is no UTF-8."""
    return os.fsencode(path.as_posix()).decode("utf-8", "backslashreplace")
