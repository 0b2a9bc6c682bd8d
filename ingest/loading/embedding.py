"""The collection of a load whose vectors a model makes."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ...client.blocking import BlockingRoutes
from ...client.errors import NotFoundError, OrthoplexError
from ...client.results import Collection, Json
from ..files.table import FileError, Note, quoted_names

BATCH = 128  # texts a request, which a small model on one core embeds in some seconds


def embeds_of(collection: Collection) -> dict[str, Json]:
    """The `field` and the `model` of each vector that has them, by its name."""
    every = {"": collection.embed} | {name: v.embed for name, v in collection.vectors.items()}
    return {name: embed for name, embed in every.items() if embed}


def note_truncated(count: int, note: Note) -> None:
    if count:
        note(f"Texts past the model's limit, of which it read only the start: {count:,}")


@dataclass(frozen=True)
class Embedding:
    """What `--embed` asks for, and the flags that describe a new collection."""

    field: str
    model: str
    metric: str | None
    dtype: str | None
    index: Mapping[str, Any] | None

    def check_among(self, columns: Sequence[str]) -> None:
        """Raises unless the field is one of these, or lies inside one."""
        if re.split(r"(?<!\\)\.", self.field)[0].replace("\\.", ".") not in columns:
            listed = quoted_names([each.replace(".", "\\.") for each in columns]) or "nothing"
            raise FileError(
                f"--embed-field {self.field!r} is not in the metadata, which has {listed}"
            )

    def collection(self, client: BlockingRoutes, name: str, note: Note) -> Collection:
        """Makes it if need be. Raises if it exists, and does not embed the field by the model."""
        try:
            found = client.get_collection(name)
        except NotFoundError:
            embed = {"field": self.field, "model": self.model}
            metric, dtype, index = self.metric or "cosine", self.dtype, self.index
            found = client.create_collection(
                name, None, metric, dtype=dtype, embed=embed, index=index, exist_ok=True
            )
            note(f"Created {name!r}: {self.field!r} by {self.model}, {found.dim:,} dimensions")
            return found
        own = [each["model"] for each in embeds_of(found).values() if each["field"] == self.field]
        if self.model not in own and client.get_model(self.model).name not in own:
            by = " and ".join(own) or "no model"
            raise OrthoplexError(
                f"{name!r} embeds {self.field!r} by {by}. Load another collection, "
                f"or first add a vector to this one that embeds it by {self.model}"
            )
        for flag, asked, has in (
            ("metric", self.metric, found.metric),
            ("store-as", self.dtype, found.dtype),
        ):
            if found.embed and asked not in (None, has):
                raise OrthoplexError(f"{name!r} exists with {has}, not {asked}. Leave out --{flag}")
        return found
