"""Our API's routes for backups."""

from typing import Any, TypeVar

import orjson
from fastapi import Response
from pydantic import Field

from ...database.errors import ApiError, quoted
from ...database.requests.backups import BackupRequest, RestoreRequest
from ...database.requests.faults import validated
from ..http.routing import RequestGate
from ..http.transfers import MEDIA_TYPE, Download, Incoming, RequestStream, TransferRoute
from .answers.common import Answer
from .routes import errors, new_router

Options = TypeVar("Options", bound=BackupRequest)

FILE = {"content": {MEDIA_TYPE: {"schema": {"type": "string", "format": "binary"}}}}


class RestoreAnswer(Answer):
    """What was restored."""

    collections: dict[str, int] = Field(description="How many points each has.")


def _in_url(model: type[BackupRequest]) -> dict[str, Any]:
    fields = model.model_json_schema()["properties"]
    return {"parameters": [{"name": n, "in": "query", "schema": s} for n, s in fields.items()]}


def _options(model: type[Options], incoming: Incoming) -> Options:
    given: dict[str, Any] = {"collection": []}
    for name, value in incoming.options:
        if name == "collection":
            given[name].append(value)
        elif name in given:
            raise ApiError("invalid_request", f"the URL has the option {quoted(name)} twice")
        else:
            given[name] = value
    try:
        return validated(model, given)
    except ApiError as error:
        raise ApiError(error.code, error.message.replace("the body", "the URL", 1)) from None


routes = new_router("backups", 404, 422, route_class=TransferRoute)


@routes.get(
    "/v1/backup",
    response_class=Response,
    responses={200: FILE},
    openapi_extra=_in_url(BackupRequest),
)
async def backup(gate: RequestGate, incoming: RequestStream) -> Response:
    """The collections as of one moment, as a file. It needs the write key.

    If it fails part of the way, the connection is closed before the body's end.
    """
    backups = gate.backups()
    pieces = backups.pieces(_options(BackupRequest, incoming).collection)
    return await Download.begun(gate.threads, pieces, "orthoplex.backup")


@routes.post(
    "/v1/restore",
    response_model=RestoreAnswer,
    responses=errors(409, 413),
    openapi_extra=_in_url(RestoreRequest) | {"requestBody": FILE | {"required": True}},
)
async def restore(gate: RequestGate, incoming: RequestStream) -> bytes:
    """Adds the collections of the backup that is the body: all of them, or if it fails, none."""
    backups = gate.backups()
    asked = _options(RestoreRequest, incoming)
    async with incoming.upload(backups) as file:
        restored = await backups.restore(file, asked.collection, asked.replace, asked.new_name)
    return orjson.dumps({"collections": restored})
