"""A place in S3-compatible storage. obstore reads its address and keys from the AWS_* variables."""

import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from errno import ENOENT
from functools import cached_property
from typing import BinaryIO

from obstore.exceptions import BaseError, NotFoundError
from obstore.store import S3Store

from .place import Check, Place, pieces_of

PART_BYTES = 32 << 20  # an object has at most 10,000 parts, so this allows 312 GiB
RANGE_BYTES = 8 << 20  # read by one request, which can be tried again
UNUSABLE = (
    "no request can be made from the AWS_* variables. AWS_ENDPOINT_URL must begin with http:// or "
    "https://, and no value may hold a line break"
)


@dataclass(frozen=True)
class S3Object(Place):
    bucket: str
    key: str

    def __str__(self) -> str:
        return f"s3://{self.bucket}/{self.key}"

    def __truediv__(self, name: str) -> "S3Object":
        return S3Object(self.bucket, f"{self.key.rstrip('/')}/{name}".lstrip("/"))

    def exists(self) -> bool:
        with suppress(FileNotFoundError), self.reading():
            return True
        return False

    def names(self) -> list[str]:
        with self._own_errors():
            found = self._store.list_with_delimiter(self.key)["objects"]
        return [each["path"].rpartition("/")[2] for each in found]

    def write(self, pieces: Iterable[bytes], check: Check | None = None) -> None:
        name = self._name
        if check:
            with _on_disk(pieces) as file:
                check(file)
                file.seek(0)
                return self.write(pieces_of(file))
        with self._own_errors():
            self._store.put(name, pieces, chunk_size=PART_BYTES, max_concurrency=1)

    @contextmanager
    def reading(self) -> Iterator[tuple[int, Iterator[bytes]]]:
        with self._own_errors():
            size = self._store.head(self._name)["size"]
        yield size, (self._range(start, size) for start in range(0, size, RANGE_BYTES))

    @contextmanager
    def opened(self) -> Iterator[BinaryIO]:
        with self.reading() as (_, pieces), _on_disk(pieces) as file:
            yield file

    def delete(self) -> None:
        with self._own_errors():
            self._store.delete(self._name)

    @cached_property
    def _store(self) -> S3Store:
        """Plain HTTP is used only if the endpoint's own URL says so."""
        return S3Store(
            self.bucket,
            client_options={"allow_http": True, "timeout": "10m", "read_timeout": "5m"},
            retry_config={"max_retries": 5},
        )

    @property
    def _name(self) -> str:
        if not self.key or self.key.endswith("/"):
            raise IsADirectoryError(f"{self} is a folder; add the file's name")
        return self.key

    def _range(self, start: int, size: int) -> bytes:
        with self._own_errors():
            end = min(start + RANGE_BYTES, size)
            return bytes(self._store.get_range(self.key, start=start, end=end))

    @contextmanager
    def _own_errors(self) -> Iterator[None]:
        try:
            yield
        except (NotFoundError, FileNotFoundError):
            raise FileNotFoundError(ENOENT, "No such object or bucket", str(self)) from None
        except BaseError as error:  # after its first paragraph comes a dump for developers
            cause = " ".join(str(error).partition("\n\nDebug source")[0].split())
            raise OSError(f"{self}: {cause}") from None
        except BaseException as error:
            if type(error).__name__ != "PanicException":  # Rust's, which cannot be imported
                raise
            raise OSError(f"{self}: {UNUSABLE}") from None


@contextmanager
def _on_disk(pieces: Iterable[bytes]) -> Iterator[BinaryIO]:
    with tempfile.TemporaryFile() as file:
        file.writelines(pieces)
        file.flush()
        yield file
