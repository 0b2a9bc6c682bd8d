"""Sends a backup to a server, or takes one from it, a piece at a time. It blocks on the disk."""

from collections.abc import Iterable, Iterator
from contextlib import closing
from threading import Event
from typing import BinaryIO

import httpx

from ..storage.archive import Damaged
from ..storage.backup_contents import checked_contents, counts
from ..storage.places import place_of
from ..storage.places.place import Place
from .errors import OrthoplexError
from .exchange import Transfer
from .http_exchange import Outcome


def perform(http: httpx.Client, request: httpx.Request, transfer: Transfer, stop: Event) -> Outcome:
    """Either answer, if all went well, has the points of each collection in `collections`."""
    try:
        move = _download if transfer.operation == "backup" else _upload
        return move(http, request, place_of(transfer.where), stop)
    except httpx.RequestError as error:
        return error
    except Damaged as error:  # as when a proxy has ended a cut answer as if it were whole
        return httpx.RemoteProtocolError(f"what it sent is no whole backup: {error}")


def _download(http: httpx.Client, request: httpx.Request, place: Place, stop: Event) -> Outcome:
    found: dict[str, int] = {}

    def check(file: BinaryIO) -> None:
        found.update(counts(checked_contents(file)))

    with closing(http.send(request, stream=True)) as response:
        if not response.is_success:
            response.read()
            return response
        place.write(_until(stop, response.iter_bytes()), check)
    return httpx.Response(200, json={"collections": found})


def _upload(http: httpx.Client, request: httpx.Request, place: Place, stop: Event) -> Outcome:
    with place.reading() as (size, pieces):
        headers = request.headers
        headers.update({"content-type": "application/octet-stream", "content-length": str(size)})
        if not size:  # a pipe has none
            del headers["content-length"]
        return http.post(
            request.url,
            content=_until(stop, pieces),
            headers=headers,
            extensions=request.extensions,
        )


def _until(stop: Event, pieces: Iterable[bytes]) -> Iterator[bytes]:
    for piece in pieces:
        if stop.is_set():
            raise OrthoplexError("the call was cancelled")
        yield piece
