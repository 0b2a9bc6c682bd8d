"""Where a file's records keep vectors that have names, and taking them out of a record."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from ....client.vectors import UNNAMED
from ..table import Fields, FileError, Overrides, RowError, quoted_names
from . import paths
from .names import is_among
from .paths import FieldPath
from .vector_cells import is_any_vector, is_lacking, value_of

PINECONE_NAME = "sparse"  # Pinecone has one sparse vector a record, with no name

_HOLDERS = ("vector", "vectors")
# All the keys that Qdrant's points and ours can have.
_POINT_KEYS = {*_HOLDERS, "id", "payload", "metadata"}
_POINT_KEYS |= {"shard_key", "version", "score", "order_value"}
_PINECONE_SPARSE = ("sparse_values", "sparseValues")
_PINECONE_KEYS = {*_PINECONE_SPARSE, "id", "values", "metadata", "score"}


@dataclass(frozen=True)
class NamedVectors:
    """The places of a file's named vectors. The default is a file that has none."""

    columns: dict[FieldPath, str] = field(default_factory=dict)  # to the vector's name
    holders: tuple[str, ...] = ()  # columns of objects from names to vectors, or of the unnamed one
    optional: bool = False  # whether a row may lack any vector, the unnamed one too
    skipped: tuple[FieldPath, ...] = ()  # places in the holders that the user leaves out

    def __str__(self) -> str:
        parts = [f"vectors from {quoted_names(list(self.holders))}"] if self.holders else []
        for path, name in self.columns.items() if self.optional else ():
            which = f"the vector {name!r}" if name else "vectors"
            parts.append(f"{which} from {paths.dotted(path)!r}")
        return "; ".join(parts)

    def split(self, fields: Fields) -> tuple[dict[str, Any], Fields]:
        """The cell of each vector that a record has, by name, and the rest of the record."""
        found = {}
        for path in self.skipped:
            fields = paths.without(fields, path) if path[0] in self.holders else fields
        for path, name in self.columns.items():
            if path[0] in fields:
                if not is_lacking(cell := paths.value_at(fields, path)):
                    found[name] = cell
                fields = paths.without(fields, path)
        for holder in self.holders:
            cell = fields.get(holder)
            held = cell if isinstance(cell, dict) else {UNNAMED: cell}
            found |= {name: cell for name, cell in held.items() if not is_lacking(cell)}
        if self.holders:
            fields = {key: fields[key] for key in fields if key not in self.holders}
        return found, fields


def find_named(
    sample: list[Fields],
    overrides: Overrides,
    is_declared: bool,
    path_of: Callable[[str], FieldPath],
) -> NamedVectors:
    """From the user's flags, or from the records' shape if it is Qdrant's, Pinecone's or ours.

    `is_declared` says that the file describes named vectors. `path_of` finds a flag's column.
    """
    if overrides.named_vectors:
        columns = {path_of(column): name for name, column in overrides.named_vectors}
        if len(columns) < len(overrides.named_vectors):
            raise FileError("--named-vector names one column twice")
        return NamedVectors(columns, optional=True)
    if overrides.no_vectors or overrides.vector_column is not None:
        return NamedVectors(optional=overrides.no_vectors)
    skipped = overrides.skip_columns
    keys = {key for key in set[str]().union(*sample) if not is_among(key, skipped)}
    if is_declared or (keys <= _POINT_KEYS and _have_names(sample, skipped)):
        holders = _HOLDERS if is_declared else tuple(key for key in _HOLDERS if key in keys)
        return NamedVectors(holders=holders, optional=True)
    if "id" in keys and keys <= _PINECONE_KEYS and keys & {"values", *_PINECONE_SPARSE}:
        spellings = [key for key in _PINECONE_SPARSE if not is_among(key, skipped)]
        used = [key for key in spellings if any(fields.get(key) for fields in sample)]
        named = NamedVectors({(key,): PINECONE_NAME for key in used or spellings})
        if used:  # else they may come after the sample
            return replace(named, columns={("values",): UNNAMED} | named.columns, optional=True)
        return named
    return NamedVectors()


def holds_named(cell: Any) -> bool:
    if not isinstance(cell, dict) or is_any_vector(cell):
        return False
    return all(is_lacking(inner) or is_any_vector(inner) for inner in cell.values())


def is_point_with_names(record: Fields) -> bool:
    """Whether a record is a point whose vectors have names, whatever lists its metadata has."""
    is_point = isinstance(record.get("id"), str | int)
    return is_point and any(holds_named(record.get(holder)) for holder in _HOLDERS)


def _have_names(sample: list[Fields], skipped: tuple[str, ...]) -> bool:
    """One dense vector needs no name, whatever it is called."""
    found = {
        (holder, name): cell
        for fields in sample
        for holder in _HOLDERS
        if holds_named(fields.get(holder))
        for name, cell in fields[holder].items()
        if not (is_lacking(cell) or is_among(f"{holder}.{name}", skipped))
    }
    has_unnamed = any(is_any_vector(fields.get("vector")) for fields in sample)
    is_ours = any(holds_named(fields.get("vectors")) and "vector" in fields for fields in sample)
    with suppress(RowError):
        if len(found) == 1 and not (has_unnamed or is_ours):
            return getattr(value_of(*found.values()), "ndim", 0) != 1
    return bool(found)
