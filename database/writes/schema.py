"""Writes that change a collection's vector names, text settings or other properties."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ...storage.properties import INDEXES, NAMELESS, UNNAMED_ALIAS, UNNAMED_DROPPED, VECTORS
from ...storage.records import VECTOR_PART, CollectionRecord
from ..errors import ApiError, quoted
from ..filters.paths import joined_field
from ..filters.tree import HasVector
from ..limits import MAX_TEXT_SETTINGS
from ..query.settings_check import CheckSettings
from ..state.embeds import Embed
from ..state.points import IDS_ONLY, Points
from ..state.schema import Schema, with_embed, with_vector
from ..state.tunings import tunings_of
from ..state.vectors.spaces import UNNAMED, Space
from ..text.analysis import Analyser
from ..text.settings import FieldSettings, indexed_fields
from .base import Decision, Targeted, Write, batch_of_parts

Properties = Mapping[str, Any]


@dataclass
class Redefine(Write):
    """Replaces the properties by `change` of the schema, and drops the vectors that they lose."""

    change: Callable[[Schema], Properties]
    drops_unnamed: bool = False
    samples: Mapping[int, bytes] = field(default_factory=dict)  # of new tunings, by part

    @property
    def lookup(self) -> Targeted | None:
        """The unnamed vector is in each point's own row, so it is taken from them one by one."""
        return Targeted(HasVector(UNNAMED), IDS_ONLY) if self.drops_unnamed else None

    def decide(self, found: Points, record: CollectionRecord) -> Decision:
        before = Schema.of(record)
        properties = self.change(before)
        if properties == record.properties:
            return Decision(batch_of_parts({}, record), 0)
        after = Schema.of(replace(record, properties=properties))
        if set(after.spaces.values()) - set(before.spaces.values()):
            CheckSettings(record.settings, after).for_count(0)
        gone = _parts(before) - _parts(after) - {VECTOR_PART}
        batch = batch_of_parts({VECTOR_PART: dict.fromkeys(found.ids)}, record)
        live = {name for name, each in tunings_of(after).items() if not each.measured.withdrawn}
        ended = dict.fromkeys(before.spaces[name].part for name in tunings_of(before).keys() - live)
        batch = replace(batch, properties=properties, samples={**ended, **self.samples})
        return Decision(replace(batch, dropped_parts=sorted(gone)), 1)


def _parts(schema: Schema) -> set[int]:
    given = {embed.given_part for embed in schema.embeds.values()}
    return given | {space.part for space in schema.spaces.values()}


def adding_vector(schema: Schema, name: str, about: Properties, embed: Embed | None) -> Properties:
    """The properties with that vector name. It may be there already, with the same description."""
    known, old = schema.properties.get(VECTORS, {}).get(name), schema.embeds.get(name)
    if known is None and name != schema.properties.get(UNNAMED_ALIAS):
        properties = with_vector(schema.properties, name, about)
        return with_embed(properties, name, embed and embed._replace(filling=True))
    embeds_alike = (old and (old.field, old.identity)) == (embed and (embed.field, embed.identity))
    if known is None or known != {**about, "part": known["part"]} or not embeds_alike:
        message = f"{quoted(schema.collection)} already has another vector named {quoted(name)}"
        raise ApiError("vector_exists", message)
    return schema.properties


def dropping_vector(schema: Schema, space: Space) -> Properties:
    if space not in schema.spaces.values():
        raise ApiError("unknown_vector", f"{space.label} has just been dropped")
    named = {n: about for n, about in schema.properties.get(VECTORS, {}).items() if n != space.name}
    properties = with_embed({**schema.properties, VECTORS: named}, space.name, None)
    if space.name == UNNAMED:
        properties.pop(UNNAMED_ALIAS, None)
        properties[UNNAMED_DROPPED] = True
    elif space.name == properties.get(NAMELESS):
        del properties[NAMELESS]
    return properties


def setting_text(schema: Schema, keys: tuple[str, ...], analyser: Analyser) -> Properties:
    """The properties with that analyser as the own one of the field at those keys."""
    text = FieldSettings.of(schema.properties)
    own = {**text.own, joined_field(keys): analyser.settings}
    return _with_text(schema.properties, replace(text, own=own))


def setting_indexes(schema: Schema, indexes: Properties) -> Properties:
    """The properties with those declared indexes in place of the old ones."""
    text = replace(FieldSettings.of(schema.properties), indexed=indexed_fields(indexes))
    return _with_text({**schema.properties, INDEXES: indexes}, text)


def _with_text(properties: Properties, text: FieldSettings) -> Properties:
    if len(text.own_first) > MAX_TEXT_SETTINGS:
        message = f"at most {MAX_TEXT_SETTINGS} fields of a collection can have text settings"
        raise ApiError("limit_exceeded", message)
    return text.stored_in(properties)
