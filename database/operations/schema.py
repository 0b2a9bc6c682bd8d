"""Changing a collection's vector names and text settings while it serves, and aliases."""

from ..collections.collection import Collection
from ..collections.gate import Gate
from ..collections.principal import Right
from ..errors import ApiError, quoted
from ..filters.mongo import parse_path
from ..filters.paths import field_names
from ..limits import MAX_VECTOR_NAME_LENGTH
from ..requests.collections import AliasesRequest, ExpirySettings, TextSettings, VectorSettings
from ..state.vectors.spaces import UNNAMED, Space
from ..writes.expiry import Expiry, setting_expiry
from ..writes.schema import Redefine, adding_vector, dropping_vector, setting_text
from .collections import described
from .models import with_model
from .rendering import Form

__all__ = [
    "add_vector",
    "change_aliases",
    "drop_expiry",
    "drop_unnamed_vector",
    "drop_vector",
    "list_aliases",
    "set_expiry",
    "set_text",
]


async def add_vector(
    gate: Gate, form: Form, name: str, vector: str, body: VectorSettings
) -> object:
    """Adds a vector name. Adding the same again changes nothing.

    No point has it yet. With `embed`, they get it in the background.
    """
    vector, collection = _checked(vector), await gate.for_writing(name)
    collection.require(Right.MANAGE)
    body, embed = await with_model(collection.models, body)
    change = Redefine(lambda schema: adding_vector(schema, vector, body.stored(), embed))
    return await _redefined(form, collection, change)


async def drop_vector(gate: Gate, form: Form, name: str, vector: str) -> object:
    """Deletes that vector of every point for good."""
    collection = await gate.for_writing(name)
    return await _without(form, collection, collection.schema.space(_checked(vector)))


async def drop_unnamed_vector(gate: Gate, form: Form, name: str) -> object:
    """Deletes the unnamed vector of every point for good, once a named one has taken its place."""
    collection = await gate.for_writing(name)
    return await _without(form, collection, collection.schema.space(UNNAMED))


async def set_text(gate: Gate, form: Form, name: str, field: str, body: TextSettings) -> object:
    """Sets how a field's text is analysed, for keyword search and for filters."""
    keys, analyser = field_names(parse_path(field, "field")), body.analyser()
    change = Redefine(lambda schema: setting_text(schema, keys, analyser))
    return await _redefined(form, await gate.for_writing(name), change, Right.FIELDS)


async def set_expiry(gate: Gate, form: Form, name: str, body: ExpirySettings) -> object:
    """Has each point deleted once the time in one of its fields has passed."""
    parse_path(body.field, "field")
    expiry = Expiry(body.field, body.after_seconds)
    change = Redefine(lambda schema: setting_expiry(schema.properties, expiry))
    return await _redefined(form, await gate.for_writing(name), change)


async def drop_expiry(gate: Gate, form: Form, name: str) -> object:
    """Stops points from expiring."""
    change = Redefine(lambda schema: setting_expiry(schema.properties, None))
    return await _redefined(form, await gate.for_writing(name), change)


async def list_aliases(gate: Gate, form: Form) -> object:
    """Each alias, with its collection."""
    return form.whole({"aliases": dict(sorted((await gate.aliases()).items()))})


async def change_aliases(gate: Gate, form: Form, body: AliasesRequest) -> object:
    """Sets and removes aliases, all at once or none. An alias works wherever a name does."""
    return form.whole({"aliases": dict(sorted((await gate.change_aliases(body.applied)).items()))})


def _checked(vector: str) -> str:
    if not 1 <= len(vector) <= MAX_VECTOR_NAME_LENGTH:
        message = f"a vector's name has 1 to {MAX_VECTOR_NAME_LENGTH} characters"
        raise ApiError("invalid_request", message)
    return vector


async def _without(form: Form, collection: Collection, space: Space) -> object:
    is_unnamed = space.name == UNNAMED
    if is_unnamed and len(collection.schema.spaces) == 1:
        message = f"that is the only vector of {quoted(collection.name)}; add a named one first"
        raise ApiError("invalid_request", message)
    return await _redefined(
        form, collection, Redefine(lambda s: dropping_vector(s, space), is_unnamed)
    )


async def _redefined(
    form: Form, collection: Collection, change: Redefine, right: Right = Right.MANAGE
) -> object:
    await collection.redefine(change, right)
    return await described(form, collection)
