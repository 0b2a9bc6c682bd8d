"""Making, listing, downloading, deleting and recovering snapshots. All need the write key."""

import hashlib
import re
from collections.abc import Callable
from contextlib import closing, suppress
from typing import BinaryIO, Literal, TypeVar

from fastapi import APIRouter
from pydantic import Field

from ....database.collections.gate import Gate
from ....database.errors import ApiError, quoted
from ....database.requests.backups import RestoreRequest
from ....database.requests.body import Body
from ....database.requests.faults import validated
from ....database.runtime.deadlines import outlast_client
from ....database.runtime.threads import COPYING
from ....storage import archive
from ....storage.backup_contents import contents
from ...http.routing import RequestGate
from ...http.transfers import Download, RequestStream, TransferRoute, disk_errors
from ..routing import COLLECTION, URL_OPTIONS, QdrantRoute, new_router
from .folder import SnapshotFolder

Result = TypeVar("Result")

FULL, OF_ONE = "/snapshots", COLLECTION + "/snapshots"
# The ways in which Qdrant's users name a snapshot that the server itself has made.
OWN_LOCATIONS = (
    r"https?://[^?#]+/collections/(?P<of>[^/]+)/snapshots/(?P<name>[^/]+)",
    r"file://(/qdrant)?/snapshots/(?P<of>[^/]+)/(?P<name>[^/]+)",
    r"(?P<name>(?P<of>[^/]+)(-[^/-]+){7}\.snapshot)",
)
ONLY_OWN = (
    "Orthoplex fetches no URL and opens no path, so 'location' must be the name or the URL of a "
    "snapshot on this server. Send any other to POST /collections/{name}/snapshots/upload"
)


class Recovery(Body):
    priority: Literal["snapshot", "replica", "no_sync"] | None = None  # there is one replica
    checksum: str | None = None


class Recover(Recovery):
    location: str = Field(max_length=4096)
    api_key: str | None = None


class QdrantTransferRoute(TransferRoute, QdrantRoute):
    """Streams, and answers in Qdrant's envelope."""


routes = new_router()
transfers = APIRouter(route_class=QdrantTransferRoute, include_in_schema=False)


@routes.post(OF_ONE)
async def create_snapshot(gate: RequestGate, name: str) -> object:
    gate.backups()
    return await _create(gate, (await gate.for_writing(name)).name)


@routes.post(FULL)
async def create_full_snapshot(gate: RequestGate) -> object:
    return await _create(gate, None)


@routes.get(OF_ONE)
async def list_snapshots(gate: RequestGate, name: str) -> object:
    """They outlast their collection, which can then be recovered."""
    found = await _on_disk(gate, (await _folder(gate, name)).listing)
    if not found:
        await gate.for_writing(name)
    return found


@routes.get(FULL)
async def list_full_snapshots(gate: RequestGate) -> object:
    return await _on_disk(gate, (await _folder(gate, None)).listing)


@routes.delete(OF_ONE + "/{snapshot}")
async def delete_snapshot(gate: RequestGate, name: str, snapshot: str) -> object:
    await _on_disk(gate, (await _folder(gate, name)).delete, snapshot)
    return True


@routes.delete(FULL + "/{snapshot}")
async def delete_full_snapshot(gate: RequestGate, snapshot: str) -> object:
    await _on_disk(gate, (await _folder(gate, None)).delete, snapshot)
    return True


@transfers.get(OF_ONE + "/{snapshot}")
async def get_snapshot(
    gate: RequestGate, incoming: RequestStream, name: str, snapshot: str
) -> object:
    return await _download(gate, name, snapshot)


@transfers.get(FULL + "/{snapshot}")
async def get_full_snapshot(gate: RequestGate, incoming: RequestStream, snapshot: str) -> object:
    return await _download(gate, None, snapshot)


@routes.put(OF_ONE + "/recover")
async def recover_snapshot(gate: RequestGate, name: str, body: Recover) -> object:
    await _check_recoverable(gate, name)
    own = next(filter(None, (re.fullmatch(form, body.location) for form in OWN_LOCATIONS)), None)
    if own is None:
        raise ApiError("invalid_request", ONLY_OWN)
    try:
        file = await _on_disk(gate, (await _folder(gate, own["of"])).open, own["name"])
    except ApiError as error:
        raise ApiError(error.code, f"{error.message}. {ONLY_OWN}") from None
    with file:
        return await _recover(gate, name, file, body)


@transfers.post(OF_ONE + "/upload")
async def upload_snapshot(gate: RequestGate, incoming: RequestStream, name: str) -> object:
    await _check_recoverable(gate, name)
    options = {key: value for key, value in incoming.options if key not in URL_OPTIONS}
    if unknown := options.keys() - Recovery.model_fields.keys():
        raise ApiError("invalid_request", f"the URL has the unknown option {quoted(min(unknown))}")
    asked = validated(Recovery, options)
    async with incoming.upload(gate.backups()) as file:
        return await _recover(gate, name, file, asked)


async def _folder(gate: Gate, name: str | None) -> SnapshotFolder:
    data_dir = gate.backups().data_dir
    return SnapshotFolder(data_dir, name and (await gate.aliases()).get(name, name))


async def _on_disk(gate: Gate, work: Callable[..., Result], *arguments: object) -> Result:
    with disk_errors():
        return await gate.threads.on(COPYING, work, *arguments)


async def _create(gate: Gate, name: str | None) -> object:
    backups = gate.backups()
    folder = SnapshotFolder(backups.data_dir, name)

    def create() -> object:
        with closing(backups.pieces([name] if name else [])) as pieces:
            return folder.create(pieces)

    outlast_client()
    return await _on_disk(gate, create)


async def _download(gate: Gate, name: str | None, snapshot: str) -> Download:
    folder = await _folder(gate, name)
    size = await _on_disk(gate, folder.size, snapshot)
    with disk_errors():
        return await Download.begun(gate.threads, folder.pieces(snapshot), snapshot, size)


async def _check_recoverable(gate: Gate, name: str) -> None:
    gate.backups()
    try:
        validated(RestoreRequest, {"as": name})
    except ApiError as error:
        raise ApiError(error.code, error.message.replace("as", "name", 1), **error.about) from None
    if target := (await gate.aliases()).get(name):
        message = f"{quoted(name)} is an alias of {quoted(target)}; recover under a name of its own"
        raise ApiError("is_alias", message)


async def _recover(gate: Gate, name: str, file: BinaryIO, asked: Recovery) -> bool:
    outlast_client()
    chosen = await _on_disk(gate, _chosen, file, name, asked.checksum)
    await gate.backups().restore(file, chosen, True, name)
    return True


def _chosen(file: BinaryIO, name: str, checksum: str | None) -> list[str]:
    """Of a full snapshot, the collection of that name. Of any other, the only one."""
    file.seek(0)
    if checksum is not None:
        found = hashlib.file_digest(file, "sha256").hexdigest()  # type: ignore[call-overload]
        if found != checksum.lower():
            message = f"checksum mismatch: expected {quoted(checksum)}, and the file has '{found}'"
            raise ApiError("invalid_backup", message)
    with suppress(archive.Damaged):  # which the restore reports
        if len(contents(file)[1]) > 1:
            return [name]
    return []
