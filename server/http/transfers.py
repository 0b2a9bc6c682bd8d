"""Routes that take or give a backup, which is too large for memory."""

import asyncio
import logging
import shutil
import tempfile
from collections.abc import AsyncIterator, Callable, Generator, Iterator, Mapping
from contextlib import asynccontextmanager, contextmanager, suppress
from pathlib import Path
from typing import Annotated, Any, BinaryIO, NamedTuple
from urllib.parse import parse_qsl

from fastapi import Depends
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import MultipartParser, parse_options_header
from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from ...database.collections.backups import Backups
from ...database.collections.gate import Gate
from ...database.errors import ApiError, as_api_error
from ...database.runtime.answer_room import SMALL_ANSWER
from ...database.runtime.threads import COPYING, Threads
from ...storage import archive
from ...storage.backup import unrestorable
from ...storage.backup_contents import FOREIGN
from ...storage.records import StorageError
from ..admission import Admission, Target
from .connections import CLIENT_HAS_LEFT
from .routing import LeanRoute

MEDIA_TYPE = "application/octet-stream"
FORM_FIELD = b"snapshot"
DOWNLOADS = 4  # at once in a worker; each holds a transaction, and about 30 MB

log = logging.getLogger(__name__)


class Incoming(NamedTuple):
    """A request whose body has not been read."""

    options: list[tuple[str, str]]  # of its URL
    headers: Mapping[bytes, bytes]
    receive: Receive

    @asynccontextmanager
    async def upload(self, backups: Backups) -> AsyncIterator[BinaryIO]:
        """The backup that is the body, or the form's field. The copy has no name to outlast it."""
        folder, threads = backups.data_dir, backups.threads
        with disk_errors():
            folder.mkdir(parents=True, exist_ok=True)
            file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        try:
            with disk_errors():
                spool = _Spool(file, folder, self.headers)
                async for chunk in self._chunks():
                    await threads.on(COPYING, spool.take, chunk)
                spool.finish()
                file.flush()
            yield file
        finally:
            with suppress(OSError):  # what a full disk did not take is tried again
                await threads.on(COPYING, file.close)  # freeing its space takes a while

    async def _chunks(self) -> AsyncIterator[bytes]:
        while (message := await self.receive())["type"] != "http.disconnect":
            yield message["body"]
            if not message["more_body"]:
                return
        raise ApiError("client_left", "the connection closed before the body ended")


RequestStream = Annotated[Incoming, Depends(lambda: None)]  # an endpoint's `incoming` parameter


class TransferRoute(LeanRoute):
    """Its endpoint also takes `incoming`, and reads the URL's options and the body itself."""

    streams, model = True, None

    async def answer(self, admission: Admission, target: Target, sent: Any, *more: Any) -> Response:
        incoming = Incoming(parse_qsl(target.query.decode("latin-1"), True), target.headers, sent)
        target = target._replace(path={**target.path, "incoming": incoming})
        return await super().answer(admission, target, b"", *more)

    async def take_url(self, target: Target, gate: Gate) -> None:
        """Leaves it to the endpoint."""


class Download(Response):
    """If its pieces fail, the connection closes short of the body's end, as clients report."""

    _running = 0

    @classmethod
    async def begun(
        cls,
        threads: Threads,
        pieces: Generator[bytes, None, None],
        name: str,
        size: int | None = None,
    ) -> "Download":
        """Takes the first piece, so that most failures can still be answered as such."""
        if Download._running >= DOWNLOADS:
            raise ApiError("overloaded", f"the server is already sending {DOWNLOADS} backups")
        Download._running += 1
        try:
            first = await threads.on(COPYING, next, pieces, b"")
        except BaseException:
            Download._running -= 1
            raise
        return cls(threads, first, pieces, name, size)

    def __init__(
        self,
        threads: Threads,
        first: bytes,
        rest: Generator[bytes, None, None],
        name: str,
        size: int | None,
    ) -> None:
        self._threads, self._first, self._rest = threads, first, rest
        self.status_code, self.body = 200, b""
        self.raw_headers = [
            (b"content-type", MEDIA_TYPE.encode()),
            (b"content-disposition", f'attachment; filename="{name}"'.encode()),
            (b"cache-control", b"no-store"),
            *([] if size is None else [(b"content-length", b"%d" % size)]),
        ]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        piece, self._first = self._first, b""
        try:
            await send({"type": "http.response.start", "status": 200, "headers": self.raw_headers})
            while piece:
                for start in range(0, len(piece), SMALL_ANSWER):
                    if scope[CLIENT_HAS_LEFT]():
                        return
                    body = piece[start : start + SMALL_ANSWER]
                    await send({"type": "http.response.body", "body": body, "more_body": True})
                    await asyncio.sleep(0)
                piece = await self._threads.on(COPYING, next, self._rest, b"")
            await send({"type": "http.response.body"})
        except Exception as error:
            log.error("a backup was cut short: %s", as_api_error(error).message)
        finally:
            Download._running -= 1
            with suppress(ValueError, StorageError):  # at a shutdown, a thread may still be in it
                await self._threads.on(COPYING, self._rest.close)


@contextmanager
def disk_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        message = f"the server's data folder cannot be used: {error.strerror}"
        raise StorageError(message, f"{message}: {error.filename}") from None


class _Spool:
    """Writes an upload to the disk, and refuses it as soon as it is seen to be of no use."""

    def __init__(self, file: BinaryIO, folder: Path, headers: Mapping[bytes, bytes]) -> None:
        self._folder, self._write = folder, archive.syncing_writer(file)
        self._size, self._start = 0, b""
        self._require_room(int(headers.get(b"content-length", 0)))
        kind, details = parse_options_header(headers.get(b"content-type"))
        self._form = None
        if kind == b"multipart/form-data":
            self._form = _Form(details.get(b"boundary", b""), self._keep)

    def take(self, chunk: bytes) -> None:
        self._require_room(self._size + len(chunk))
        (self._form.take if self._form else self._keep)(chunk)

    def finish(self) -> None:
        if self._form and not self._size:
            raise ApiError("invalid_request", "the form has no file in the field 'snapshot'")

    def _keep(self, data: bytes) -> None:
        if self._size < len(archive.MAGIC):
            self._start += data[: len(archive.MAGIC)]
            if not archive.MAGIC.startswith(self._start[: len(archive.MAGIC)]):
                raise ApiError("invalid_backup", str(unrestorable(archive.Damaged(FOREIGN))))
        self._write(data)
        self._size += len(data)

    def _require_room(self, size: int) -> None:
        """As much again is left free, for the database. Other uploads count as they arrive."""
        if size > (most := (shutil.disk_usage(self._folder).free + self._size) // 2):
            message = f"the upload is over {most >> 20:,} MiB, which is half the server's free disk"
            raise ApiError("body_too_large", message)


class _Form:
    """Passes on the bytes of one field of a multipart form."""

    def __init__(self, boundary: bytes, keep: Callable[[bytes], None]) -> None:
        self._keep, self._header, self._is_wanted = keep, b"", False
        with self._refusing():
            self._parser = MultipartParser(
                boundary,
                {
                    "on_part_begin": self._begin_part,
                    "on_header_value": self._take_header,
                    "on_header_end": self._end_header,
                    "on_part_data": self._take_data,
                },
            )

    def take(self, chunk: bytes) -> None:
        with self._refusing():
            self._parser.write(chunk)

    def _begin_part(self) -> None:
        self._is_wanted = False

    def _take_header(self, data: bytes, start: int, end: int) -> None:
        self._header += data[start:end]

    def _end_header(self) -> None:
        (kind, details), self._header = parse_options_header(self._header), b""
        if kind == b"form-data" and details.get(b"name") == FORM_FIELD:
            self._is_wanted = True

    def _take_data(self, data: bytes, start: int, end: int) -> None:
        if self._is_wanted:
            self._keep(data[start:end])

    @contextmanager
    def _refusing(self) -> Iterator[None]:
        try:
            yield
        except FormParserError as error:
            raise ApiError("invalid_request", f"the form cannot be read: {error}") from None
