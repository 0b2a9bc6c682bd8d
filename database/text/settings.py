"""The text settings that each API has given a collection's fields, as its properties hold them.

Each API reads a field by the settings that it gave, and by the other's if it gave none.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..filters.paths import joined_field
from .analysis import Analyser

TEXT = "text"  # by field: the settings that our API reads it by
INDEXES = "qdrant_indexes"  # by Qdrant's key: the type and parameters of a payload index
# Fields whose settings our API gave, though they are also just those of their text index.
OWN_TEXT = "own_text"

KEY_NAME = re.compile(r'(?:"([^"]*)"|([^.\[]+))(?:\[[0-9]*\])*')  # in a valid key of Qdrant's

Settings = Mapping[str, Any]  # as `Analyser.of` takes them


@dataclass(frozen=True)
class FieldSettings:
    """By field, those that our API gave, and those of Qdrant's text indexes."""

    own: Mapping[str, Settings]
    indexed: Mapping[str, Settings]

    @classmethod
    def of(cls, properties: Mapping[str, Any]) -> "FieldSettings":
        """Reads a collection's properties."""
        indexed = indexed_fields(properties.get(INDEXES, {}))
        in_force = {field: {} for field in indexed} | properties.get(TEXT, {})
        listed = properties.get(OWN_TEXT, ())
        own = {f: each for f, each in in_force.items() if f in listed or each != indexed.get(f)}
        return cls(own, indexed)

    @property
    def in_our_api(self) -> dict[str, Settings]:
        """Without the fields that have the default."""
        return {field: each for field, each in {**self.indexed, **self.own}.items() if each}

    @property
    def in_qdrant(self) -> dict[str, Settings]:
        """An index with no parameters counts too."""
        return {**self.own, **self.indexed}

    def stored_in(self, properties: Mapping[str, Any]) -> dict[str, Any]:
        """The properties, which hold the indexes already, with these settings."""
        alike = [field for field, each in self.own.items() if each == self.indexed.get(field)]
        stored = {TEXT: self.in_our_api, OWN_TEXT: sorted(alike)}
        others = {key: value for key, value in properties.items() if key not in stored}
        return others | {key: value for key, value in stored.items() if value}


def indexed_fields(indexes: Mapping[str, Any]) -> dict[str, Settings]:
    """The settings of each text index. `a.b` and `a[].b` are one field, and the newest counts."""
    return {
        joined_field(map("".join, KEY_NAME.findall(key))): index_settings(params)
        for key, params in indexes.items()
        if params["type"] == "text"
    }


def index_settings(params: Mapping[str, Any]) -> Settings:
    """What a text index's parameters say, beyond Qdrant's defaults. Raises ValueError."""
    stopped = params.get("stopwords") or {}
    stopped = {"languages": [stopped]} if isinstance(stopped, str) else stopped
    given = {
        "language": params.get("stemmer", {}).get("language"),
        "stopwords": stopped.get("custom"),
        "stopword_languages": stopped.get("languages"),
        "fold_accents": params.get("ascii_folding"),
    }
    given |= {
        n: params.get(n) for n in ("tokenizer", "lowercase", "min_token_len", "max_token_len")
    }
    return {n: v for n, v in Analyser.of(given).settings.items() if (n, v) != ("tokenizer", "word")}
