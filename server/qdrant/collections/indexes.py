"""Payload indexes. Every field can be filtered without one, so only a text index has an effect.

It says how the field's text is cut into words. The others are kept, and shown with their counts.
"""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    AliasChoices,
    BeforeValidator,
    Field,
    model_validator,
)

from ....database.collections.collection import Collection
from ....database.collections.principal import Right
from ....database.errors import ApiError, strict_refusal
from ....database.filters.paths import Item, Reading
from ....database.filters.tree import OneOf
from ....database.limits import MAX_FILTER_FIELDS, MAX_TEXT_LENGTH
from ....database.query.lookup import CountEach
from ....database.requests.body import Body, refusal
from ....database.state.schema import Schema
from ....database.text.settings import index_settings
from ....database.writes.schema import Properties, Redefine, setting_indexes
from ....storage.properties import INDEXES
from ...http.routing import RequestGate
from ..answers import completed
from ..filters import key_path
from ..routing import COLLECTION, new_router
from ..text_params import TextParams, plain_or
from ..values import invalid, steps
from .settings import Memory, Settings, sent

STRINGS = ("string", "datetime", "uuid")
# For each type of index, the values that Qdrant would enter in it, as `Reading.KINDS` names them.
KINDS = {
    "keyword": STRINGS,
    "text": STRINGS,
    "float": ("integer", "float"),
    **{kind: (kind,) for kind in ("integer", "bool", "geo", "datetime", "uuid")},
}
IndexType = Literal["keyword", "text", "float", "integer", "bool", "geo", "datetime", "uuid"]


def _key(key: str) -> str:
    steps(key)
    return key


FieldName = Annotated[str, Field(max_length=MAX_TEXT_LENGTH), AfterValidator(_key)]


class Scoring(Settings):
    type: Literal["bm25"]


class IndexParams(TextParams, Settings):
    type: IndexType
    on_disk: bool | None = None
    memory: Memory | None = None
    enable_hnsw: bool | None = None
    nested: FieldName | None = None
    is_tenant: bool | None = None
    is_principal: bool | None = None
    prefix: bool | None = None
    lookup: bool | None = None
    range: bool | None = None

    phrase_matching: bool | None = None
    scoring: Annotated[Scoring | bool | None, plain_or(bool, Scoring)] = None

    @model_validator(mode="after")
    def _is_of_use(self) -> Self:
        if self.type == "integer" and self.lookup is False and self.range is False:
            raise invalid("must not have both 'lookup' and 'range' disabled")
        try:
            if self.type == "text":
                index_settings(sent(self))
        except ValueError as error:
            raise refusal("invalid_settings", f"is not possible: {error}") from None
        return self


def _as_params(schema: object) -> object:
    return {"type": schema} if isinstance(schema, str) else schema


class CreateIndex(Body):
    """A field, and the type or the parameters of its index."""

    field_name: FieldName
    field_schema: Annotated[IndexParams, BeforeValidator(_as_params)] | None = Field(
        None, validation_alias=AliasChoices("field_schema", "field_type")
    )

    @model_validator(mode="after")
    def _lies_in_its_list(self) -> Self:
        if self.field_schema and (nested := self.field_schema.nested):
            outer, key = (*steps(nested.removesuffix("[]")), Item(None)), steps(self.field_name)
            if key == outer or key[: len(outer)] != outer:
                raise refusal("invalid_request", "has a field outside the list that 'nested' names")
        return self


async def payload_schema(collection: Collection, counted: bool) -> dict[str, object]:
    """Each index, with how many points have a value of its type; 0 unless `counted`."""
    indexes = collection.schema.properties.get(INDEXES, {})
    filters = tuple(
        OneOf.of((*key_path(steps(field)), Reading.KINDS), KINDS[params["type"]])
        for field, params in indexes.items()
    )
    counts = (
        await collection.read(CountEach(filters)) if counted and filters else [0] * len(filters)
    )
    return {
        field: {"data_type": params["type"], "points": count}
        | ({"params": params} if len(params) > 1 else {})
        for (field, params), count in zip(indexes.items(), counts, strict=True)
    }


routes = new_router()


@routes.put(COLLECTION + "/index")
async def create_payload_index(gate: RequestGate, name: str, body: CreateIndex) -> object:
    """It takes the place of the field's last one. With no `field_schema` nothing changes."""
    if body.field_schema is None:
        return completed((await gate.for_writing(name)).version)
    return await _set_index(gate, name, body.field_name, body.field_schema)


@routes.delete(COLLECTION + "/index/{field:path}")
async def delete_payload_index(gate: RequestGate, name: str, field: str) -> object:
    """It is no error if the field has no index."""
    return await _set_index(gate, name, field, None)


async def _set_index(
    gate: RequestGate, name: str, field: str, params: IndexParams | None
) -> object:
    change = Redefine(lambda schema: _with_index(schema, field, params))
    return completed((await (await gate.for_writing(name)).redefine(change, Right.FIELDS)).version)


def _with_index(schema: Schema, field: str, params: IndexParams | None) -> Properties:
    indexes: dict[str, Any] = dict(schema.properties.get(INDEXES, {}))
    old = indexes.pop(field, None)
    if params:
        indexes[field] = sent(params)
    elif not old:
        return schema.properties
    if len(indexes) > MAX_FILTER_FIELDS:
        raise ApiError("limit_exceeded", f"a collection has at most {MAX_FILTER_FIELDS} indexes")
    most = schema.strict_mode.get("max_payload_index_count", MAX_FILTER_FIELDS)
    if params and not old and len(indexes) > most:
        raise strict_refusal(f"Reached maximum number of payload indexes ({most})", "Delete one.")
    return setting_indexes(schema, indexes)
