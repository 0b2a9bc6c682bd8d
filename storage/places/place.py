"""What any place for backups can do, and the place that is a file."""

import os
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import BinaryIO

from .. import archive

Check = Callable[[BinaryIO], object]


class Place(ABC):
    """A file or an object, or a folder of them. It raises OSError."""

    @abstractmethod
    def __truediv__(self, name: str) -> "Place": ...

    @abstractmethod
    def exists(self) -> bool: ...

    @abstractmethod
    def names(self) -> list[str]:
        """Of the files in it, once it is ready to take more."""

    @abstractmethod
    def write(self, pieces: Iterable[bytes], check: Check | None = None) -> None:
        """Nothing new has its name unless the pieces end, and `check` of them raises nothing."""

    @abstractmethod
    def reading(self) -> AbstractContextManager[tuple[int, Iterator[bytes]]]:
        """Its size, and its bytes."""

    @abstractmethod
    def opened(self) -> AbstractContextManager[BinaryIO]:
        """Itself or a copy, on this machine's disk."""

    @abstractmethod
    def delete(self) -> None: ...


@dataclass(frozen=True)
class File(Place):
    path: Path

    def __str__(self) -> str:
        return str(self.path)

    def __truediv__(self, name: str) -> "File":
        return File(self.path / name)

    def exists(self) -> bool:
        return self.path.exists()

    def names(self) -> list[str]:
        self.path.mkdir(parents=True, exist_ok=True)
        return os.listdir(self.path)

    def write(self, pieces: Iterable[bytes], check: Check | None = None) -> None:
        if self.path.exists() and not self.path.is_file():  # as /dev/null, which a rename would end
            raise FileExistsError(f"{self} exists, and is not a file")
        if Path(re.sub("-(wal|shm)$", "", str(self.path)) + "-tally").exists():
            raise FileExistsError(f"{self} belongs to a database, which a backup would destroy")
        with archive.new_file(self.path) as file:
            write = archive.syncing_writer(file)
            for piece in pieces:
                write(piece)
            if check:
                file.flush()
                with open(file.name, "rb") as written:
                    check(written)

    @contextmanager
    def reading(self) -> Iterator[tuple[int, Iterator[bytes]]]:
        with self.opened() as file:
            yield os.fstat(file.fileno()).st_size, pieces_of(file)

    def opened(self) -> BinaryIO:
        return self.path.open("rb")

    def delete(self) -> None:
        self.path.unlink(missing_ok=True)


def pieces_of(file: BinaryIO) -> Iterator[bytes]:
    return iter(partial(file.read, archive.PIECE_BYTES), b"")
