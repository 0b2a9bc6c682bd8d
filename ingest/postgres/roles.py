"""Decides which columns are the id, the vector and the metadata."""

from collections.abc import Sequence
from dataclasses import dataclass

from .catalog import Column, Relation
from .connection import TableError

DENSE = ("vector", "halfvec")
SPARSE = "sparsevec"
PRINTED = ("text", "varchar", "json", "jsonb")  # these may hold a vector as [1, 2]


@dataclass(frozen=True)
class Choices:
    id: str | None
    row_numbers: bool
    id_prefix: str
    vector: str | None
    skip: Sequence[str]
    text: Sequence[str]
    is_embedded: bool = False  # a model makes the vectors, unless a column is named for them


@dataclass(frozen=True)
class Roles:
    relation: Relation
    key: list[Column]  # none, for row numbers
    id_prefix: str
    vector: Column | None  # the dense one
    sparse: list[Column]
    metadata: list[Column]
    as_text: list[Column]
    unused: list[Column]  # further dense vectors, which would swell the metadata
    is_embedded: bool

    @property
    def dim(self) -> int | None:
        if self.vector and self.vector.type in DENSE and self.vector.modifier > 0:
            return self.vector.modifier
        return None

    @property
    def vectors(self) -> list[Column]:
        """The dense vector, if there is one, and then the sparse ones."""
        return [self.vector, *self.sparse] if self.vector else self.sparse

    @property
    def vector_name(self) -> str | None:
        return self.vectors[0].name if self.vectors else None

    def __str__(self) -> str:
        parts = [
            f"ids from {_listed(self.key) or 'the row numbers'}",
            f"vectors from {_listed(self.vectors) or 'the model'}",
            f"metadata from {_listed(self.metadata)}" if self.metadata else "no metadata",
            *([f"{_listed(self.unused)} left out"] if self.unused else []),
        ]
        return f"{self.relation.label}: {'; '.join(parts)}"


def assign_roles(relation: Relation, choices: Choices, strict: bool = True) -> Roles:
    """Raises where it would have to guess. Unless `strict`, a column to skip may be gone."""

    def named(names: Sequence[str], flag: str) -> list[Column]:
        present = [name for name in names if strict or _find(relation, name)]
        return [_column(relation, name, flag) for name in present]

    skipped = named(choices.skip, "--skip-column")
    kept = [column for column in relation.columns if column not in skipped]
    key, lacks_vector = _key(relation, choices), choices.is_embedded and choices.vector is None
    vector = None if lacks_vector else _vector(relation, kept, choices.vector)
    # The parts of a composite key stay in the metadata, where a filter can reach them.
    rest = [column for column in kept if column != vector and [column] != key]
    unused = [column for column in rest if column.type in DENSE]
    metadata = [column for column in rest if column.type not in (*DENSE, SPARSE)]
    sparse = [column for column in (vector, *rest) if column and column.type == SPARSE]
    dense = None if vector in sparse else vector
    as_text = named(choices.text, "--text-column")
    return Roles(
        relation,
        key,
        choices.id_prefix,
        dense,
        sparse,
        metadata,
        as_text,
        unused,
        choices.is_embedded,
    )


def _key(relation: Relation, choices: Choices) -> list[Column]:
    if choices.row_numbers:
        return []
    if choices.id is not None:
        names = [choices.id] if _find(relation, choices.id) else choices.id.split(",")
    elif relation.primary_key:
        names = relation.primary_key
    elif _find(relation, "id"):
        names = ["id"]
    elif len(relation.unique_keys) == 1:
        names = relation.unique_keys[0]
    else:
        raise TableError(
            f"{relation.label} has no primary key. Give --id-column with one of "
            f"{_listed(relation.columns)}, or --row-numbers"
        )
    return [_column(relation, name, "--id-column") for name in names]


def _vector(relation: Relation, columns: list[Column], name: str | None) -> Column:
    if name is not None:
        column = _column(relation, name, "--vector-column")
        if not (column.type in (*DENSE, SPARSE, *PRINTED) or column.holds_numbers):
            raise TableError(f"{column.name!r} is of type {column.cast}, which holds no vector")
        return column
    found = [column for column in columns if column.type in DENSE]
    if not found:
        found = [column for column in columns if column.element in ("float4", "float8")]
        found += [column for column in columns if column.type == SPARSE][:1]
    if len(found) > 1:
        raise TableError(
            f"any of {_listed(found)} could be the vector. Choose one with --vector-column"
        )
    if not found:
        raise TableError(
            f"{relation.label} has no column of vector, halfvec, sparsevec or real[]. "
            f"Give --vector-column if one of {_listed(columns)} holds the vectors"
        )
    return found[0]


def _find(relation: Relation, name: str) -> Column | None:
    """By its very name, or else by the one that differs only in letter case or quotes."""
    exact = [column for column in relation.columns if column.name in (name, name.strip(' "'))]
    alike = [c for c in relation.columns if c.name.lower() == name.strip(' "').lower()]
    return exact[0] if exact else alike[0] if len(alike) == 1 else None


def _column(relation: Relation, name: str, flag: str) -> Column:
    if column := _find(relation, name):
        return column
    raise TableError(
        f"{relation.label} has no column {name!r} (see {flag}). It has {_listed(relation.columns)}"
    )


def _listed(columns: list[Column]) -> str:
    return ", ".join(repr(column.name) for column in columns)
