"""The routes that write. Each request is all or nothing."""

from typing import Self

from pydantic import Field, model_validator

from ....database.collections.principal import Right
from ....database.limits import MAX_BATCH
from ....database.requests.body import Body
from ....database.runtime.threads import CHECKING
from ....database.writes.series import Series
from ...http.routing import RequestGate
from ..answers import completed
from ..documents import embed_documents
from ..routing import POINTS, new_router
from ..values import only_field
from .operations import (
    ClearPayload,
    DeletePayload,
    DeletePoints,
    DeleteVectors,
    Operation,
    OverwritePayload,
    SetPayload,
    UpdateVectors,
    Upsert,
    documents_in,
)


class AnyOperation(Body):
    upsert: Upsert | None = None
    delete: DeletePoints | None = None
    set_payload: SetPayload | None = None
    overwrite_payload: OverwritePayload | None = None
    delete_payload: DeletePayload | None = None
    clear_payload: ClearPayload | None = None
    update_vectors: UpdateVectors | None = None
    delete_vectors: DeleteVectors | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        return only_field(self)


class Operations(Body):
    long_list = "operations"

    operations: list[AnyOperation] = Field(max_length=MAX_BATCH, fail_fast=True)


routes = new_router()


async def _apply(gate: RequestGate, name: str, *operations: Operation) -> object:
    collection = await gate.for_writing(name)
    if documents := await gate.threads.on(CHECKING, documents_in, collection, operations):
        collection.require(Right.POINTS)
        await embed_documents(collection, documents, as_queries=False)
    writes = [write for operation in operations for write in await operation.writes(collection)]
    written = await collection.write(writes[0] if len(writes) == 1 else Series(writes))
    cut = (written.truncated or 0) + sum(each.is_cut for _, each in documents)
    return completed(written.version) | ({"truncated": cut} if cut else {})


@routes.post(POINTS + "/batch")
async def batch_update(gate: RequestGate, name: str, body: Operations) -> object:
    """The operations make one version, so all have the same result."""
    chosen = [next(filter(None, vars(each).values())) for each in body.operations]
    return [await _apply(gate, name, *chosen)] * len(chosen)


@routes.put(POINTS)
async def upsert(gate: RequestGate, name: str, body: Upsert) -> object:
    return await _apply(gate, name, body)


@routes.post(POINTS + "/delete")
async def delete(gate: RequestGate, name: str, body: DeletePoints) -> object:
    """Unknown ids are passed over."""
    return await _apply(gate, name, body)


@routes.put(POINTS + "/vectors")
async def update_vectors(gate: RequestGate, name: str, body: UpdateVectors) -> object:
    """Keeps a point's other vectors."""
    return await _apply(gate, name, body)


@routes.post(POINTS + "/vectors/delete")
async def delete_vectors(gate: RequestGate, name: str, body: DeleteVectors) -> object:
    """A point stays, even with no vector."""
    return await _apply(gate, name, body)


@routes.post(POINTS + "/payload")
async def set_payload(gate: RequestGate, name: str, body: SetPayload) -> object:
    """Keeps the other keys."""
    return await _apply(gate, name, body)


@routes.put(POINTS + "/payload")
async def overwrite_payload(gate: RequestGate, name: str, body: OverwritePayload) -> object:
    return await _apply(gate, name, body)


@routes.post(POINTS + "/payload/delete")
async def delete_payload(gate: RequestGate, name: str, body: DeletePayload) -> object:
    """A key may be a path."""
    return await _apply(gate, name, body)


@routes.post(POINTS + "/payload/clear")
async def clear_payload(gate: RequestGate, name: str, body: ClearPayload) -> object:
    return await _apply(gate, name, body)
