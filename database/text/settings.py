"""The text settings of a collection's fields, as its properties hold them.

A field can have two: its own, and those of a text index that was declared on it. Where it has only
one, that stands in for the other.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ...storage.properties import INDEXES, OWN_TEXT, TEXT
from ..filters.paths import joined_field
from .analysis import Analyser

KEY_NAME = re.compile(r'(?:"([^"]*)"|([^.\[]+))(?:\[[0-9]*\])*')  # in an index's key, as `a[].b`

Settings = Mapping[str, Any]  # as `Analyser.of` takes them


@dataclass(frozen=True)
class FieldSettings:
    """For each field, its own settings and those of its text index."""

    own: Mapping[str, Settings]
    indexed: Mapping[str, Settings]

    @classmethod
    def of(cls, properties: Mapping[str, Any]) -> "FieldSettings":
        indexed = indexed_fields(properties.get(INDEXES, {}))
        in_force = {field: {} for field in indexed} | properties.get(TEXT, {})
        listed = properties.get(OWN_TEXT, ())
        own = {f: each for f, each in in_force.items() if f in listed or each != indexed.get(f)}
        return cls(own, indexed)

    @property
    def own_first(self) -> dict[str, Settings]:
        """Without the fields that have the default."""
        return {field: each for field, each in {**self.indexed, **self.own}.items() if each}

    @property
    def index_first(self) -> dict[str, Settings]:
        """An index with no parameters counts too."""
        return {**self.own, **self.indexed}

    def stored_in(self, properties: Mapping[str, Any]) -> dict[str, Any]:
        """The properties, which hold the indexes already, with these settings."""
        alike = [field for field, each in self.own.items() if each == self.indexed.get(field)]
        stored = {TEXT: self.own_first, OWN_TEXT: sorted(alike)}
        others = {key: value for key, value in properties.items() if key not in stored}
        return others | {key: value for key, value in stored.items() if value}


def key_names(key: str) -> tuple[str, ...]:
    """The names in an index's key. So `a.b` and `a[].b` are one field."""
    return tuple(map("".join, KEY_NAME.findall(key)))


def indexed_fields(indexes: Mapping[str, Any]) -> dict[str, Settings]:
    """The settings of each text index. Of several on one field, the newest counts."""
    return {
        joined_field(key_names(key)): index_settings(params)
        for key, params in indexes.items()
        if params["type"] == "text"
    }


def index_settings(params: Mapping[str, Any]) -> Settings:
    """What a text index's parameters say, beyond the defaults. Raises ValueError."""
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
