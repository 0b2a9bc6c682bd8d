"""Which vectors a collection's points have, and how the text of its fields is analysed."""

import secrets
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ...storage.properties import DTYPE, EMBEDS, SETTINGS, UNNAMED_ALIAS, UNNAMED_DROPPED, VECTORS
from ...storage.records import VECTOR_PART, Definition
from ..errors import ApiError, quoted
from ..filters.paths import field_names, split_field
from ..limits import MAX_VECTOR_NAMES
from ..text.analysis import Analyser
from ..text.field import TextField
from ..text.settings import FieldSettings
from .embeds import Embed
from .vectors.spaces import UNNAMED, DenseSpace, MultiSpace, Space, SparseSpace

DEFAULT_ANALYSER = Analyser()
DEFAULT_INDEX_ANALYSER = DEFAULT_ANALYSER.with_tokenizer


@dataclass(frozen=True)
class Schema:
    """What a collection's record says of its points."""

    collection: str
    spaces: Mapping[str, Space]
    analysers: Mapping[tuple[str, ...], Analyser]  # by the names in a field's path
    index_analysers: Mapping[tuple[str, ...], Analyser]
    properties: Mapping[str, Any]  # all of them, with what an API keeps there
    embeds: Mapping[str, Embed]  # by the name of a vector

    @classmethod
    def of(cls, record: Definition) -> "Schema":
        name, properties = record.name, record.properties
        spaces: dict[str, Space] = {}
        if record.dim and not properties.get(UNNAMED_DROPPED):
            form = record.dim, record.metric, record.dtype.name
            spaces[UNNAMED] = DenseSpace(name, UNNAMED, VECTOR_PART, *form)
        for vector, about in properties.get(VECTORS, {}).items():
            if about["kind"] == "sparse":
                spaces[vector] = SparseSpace(name, vector, about["part"], about["idf"])
            else:
                kind = DenseSpace if about["kind"] == "dense" else MultiSpace
                form = about["dim"], about["metric"], about.get(DTYPE, "float32")
                spaces[vector] = kind(name, vector, about["part"], *form)
        text = FieldSettings.of(properties)
        own = {split_field(f): Analyser.of(each) for f, each in text.own_first.items()}
        indexed = {
            split_field(f): Analyser.of(each).with_tokenizer for f, each in text.index_first.items()
        }
        embeds = {
            vector: Embed(**each)
            for vector, each in properties.get(EMBEDS, {}).items()
            if vector in spaces
        }
        return cls(name, spaces, own, indexed, properties, embeds)

    @cached_property
    def strict_mode(self) -> Mapping[str, Any]:
        """The limits that were set through Qdrant's API; none unless they are enabled."""
        limits = self.properties.get(SETTINGS, {}).get("strict_mode_config", {})
        return limits if limits.get("enabled") else {}

    @property
    def declares_vectors(self) -> bool:
        """Whether it was given named vectors. Only then does our API let a point lack one."""
        return VECTORS in self.properties

    def space(self, name: str) -> Space:
        """The vector of exactly that name. Raises ApiError, which lists those that there are."""
        own = UNNAMED if name == self.properties.get(UNNAMED_ALIAS) else name
        if own in self.spaces:
            return self.spaces[own]
        asked = f"vector named {quoted(name)}" if name else "unnamed vector"
        raise ApiError("unknown_vector", f"{quoted(self.collection)} has no {asked}{self._listed}")

    def space_or_default(self, name: str | None) -> Space:
        """With no name: the unnamed vector, or else the only one."""
        if name is not None or UNNAMED in self.spaces:
            return self.space(name or UNNAMED)
        if len(self.spaces) == 1:
            return next(iter(self.spaces.values()))
        message = f"{quoted(self.collection)} has no unnamed vector{self._listed}"
        raise ApiError("unknown_vector", message + "; name one in 'using'" * bool(self.spaces))

    def embedded_space(self, name: str | None) -> Space:
        """The vector that `q` means. With no name: the only one with `embed`, or the unnamed."""
        if name is None and len(self.embeds) == 1:
            return self.spaces[next(iter(self.embeds))]
        fault = f"{quoted(self.collection)} has none"
        if self.embeds:
            if (space := self.space_or_default(name)).name in self.embeds:
                return space
            names = " or ".join(map(quoted, self.embeds))
            fault = f"'using' must name one: {names}"
        raise ApiError("invalid_request", f"q needs a vector with 'embed', and {fault}")

    def analyser(self, path: tuple[object, ...]) -> Analyser:
        """How the text at that path of the metadata is read."""
        return self.analysers.get(field_names(path), DEFAULT_ANALYSER)

    def index_analyser(self, path: tuple[object, ...]) -> Analyser:
        """How a text index on that field reads it. A request has to ask for this one."""
        return self.index_analysers.get(field_names(path), DEFAULT_INDEX_ANALYSER)

    def reads(self, field: TextField) -> bool:
        """Whether that is the field's `analyser` or its `index_analyser`, stemming or not."""
        path, analyser = field
        own = self.analyser(path)
        return analyser in (own, own.unstemmed, self.index_analyser(path))

    @property
    def _listed(self) -> str:
        names = [name or self.properties.get(UNNAMED_ALIAS) for name in self.spaces]
        shown = [quoted(name) if name else "an unnamed vector" for name in names]
        return f", only {', '.join(shown)}" if shown else ", nor any other"


def new_part() -> int:
    return 2 + secrets.randbits(62)


def with_embed(properties: Mapping[str, Any], name: str, embed: Embed | None) -> dict[str, Any]:
    """The properties with that as the vector's `embed`, or with none."""
    embeds = {**properties.get(EMBEDS, {}), name: embed and embed._asdict()}
    embeds = {vector: about for vector, about in embeds.items() if about}
    others = {key: value for key, value in properties.items() if key != EMBEDS}
    return others | {EMBEDS: embeds} if embeds else others


def with_vector(
    properties: Mapping[str, Any], name: str, about: Mapping[str, Any]
) -> dict[str, Any]:
    """The properties with one more named vector, which gets a number in storage of its own."""
    vectors = {**properties.get(VECTORS, {}), name: {**about, "part": new_part()}}
    if len(vectors) > MAX_VECTOR_NAMES:
        raise ApiError(
            "limit_exceeded", f"a collection has at most {MAX_VECTOR_NAMES} vector names"
        )
    return {**properties, VECTORS: vectors}
