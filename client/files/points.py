"""Opens one file as points, with a reject for each row that cannot be one."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from itertools import chain
from statistics import mode
from typing import IO, Any

import numpy as np

from ..vectors import UNNAMED, Value
from ..wire import MAX_DIM, Vectors
from .columns import ColumnRoles, find_roles
from .conversion import FilePoint as FilePoint
from .conversion import Reject as Reject
from .conversion import RowConverter
from .formats import identify, open_table
from .records.descriptions import with_description
from .records.names import is_among
from .table import (
    SAMPLE_ROWS,
    DamagedRow,
    Fields,
    FileError,
    Note,
    Overrides,
    RowError,
    Table,
    blamed_on,
    look_ahead,
)
from .text_formats import column_types
from .text_formats.column_types import CellParser, ColumnType


@dataclass(frozen=True)
class Surroundings:
    """What the other files of a load, and the folders that it is in, add to a file."""

    types: dict[str, ColumnType] = field(default_factory=dict)  # from all rows of all files
    constants: Fields = field(default_factory=dict)  # metadata of every row
    join: Callable[[Table], Table] | None = None  # adds the columns of --metadata


@dataclass(frozen=True)
class OpenedFile:
    """An open file: what was made of its first rows, and then all of its rows."""

    format: str
    roles: ColumnRoles
    dim: int | None  # of the unnamed vector: as the file states it, or the usual one in the sample
    metric: str | None
    count: int | None
    points: Iterator[FilePoint | Reject]
    sampled: dict[str, list[Value]]  # the named vectors in the sample
    description: dict[str, Any]  # of the collection that it was exported from; may be empty


@contextmanager
def open_points(
    name: str, raw: IO[bytes], overrides: Overrides, note: Note, around: Surroundings | None = None
) -> Iterator[OpenedFile | None]:
    """Reads the file `name` from `raw`. Gives None if it has no rows."""
    around = around or Surroundings()
    with blamed_on(name):
        content = identify(name, raw, overrides)
        with open_table(content, overrides, note) as table:
            table = with_description(table)
            table = around.join(table) if around.join else table
            yield _opened_file(content.format, table, overrides, note, around)


def _opened_file(
    form: str, table: Table, overrides: Overrides, note: Note, around: Surroundings
) -> OpenedFile | None:
    top, rest = look_ahead(table.rows, SAMPLE_ROWS)
    sample = [fields for _, fields in top if isinstance(fields, dict)]
    if not sample:
        for place, damaged in top:
            if isinstance(damaged, DamagedRow):
                raise FileError(f"{place}: {damaged.reason}")
        return None
    roles = find_roles(sample, table, overrides, note)
    if roles.id is None and not overrides.row_numbers and "" in roles.dropped:
        labels = [str(fields.get("")) for fields in sample]
        if labels != list(map(str, range(len(labels)))):
            note("the unnamed index does not count from 0. If it holds ids, give --id-column ''")
    # A column of --metadata may first appear after the sample.
    late = [name for name in table.joined if not any(name in fields for fields in sample)]
    late = [name for name in late if not is_among(name, overrides.skip_columns)]
    roles = replace(roles, metadata=roles.metadata + late)
    parsers = dict(_parsers(roles, sample, table, overrides, note, around))
    converter = RowConverter(roles, overrides, table.decimal, parsers, around.constants)
    converter.check_packing(sample)
    sampled: dict[str, list[Value]] = {}
    for fields in sample:
        with suppress(RowError):
            for name, value in converter.vectors(fields)[0].items():
                sampled.setdefault(name, []).append(value)
    dims = [len(v) for v in sampled.pop(UNNAMED, ()) if isinstance(v, np.ndarray) and len(v)]
    stated = table.description or {}
    dim = stated.get("dim") or (mode(dims) if dims else None)
    points = (converter.point(number, *row) for number, row in enumerate(chain(top, rest)))
    roles = replace(roles, metadata=list(dict.fromkeys([*roles.metadata, *around.constants])))
    return OpenedFile(
        form, roles, dim, stated.get("metric") or table.metric, table.count, points, sampled, stated
    )


def _parsers(
    roles: ColumnRoles,
    sample: list[Fields],
    table: Table,
    overrides: Overrides,
    note: Note,
    around: Surroundings,
) -> Iterator[tuple[str, CellParser]]:
    """What reads each column of metadata, if the file's cells are text."""
    if table.decimal is None:
        return
    for name in roles.metadata:
        if name in table.joined:
            continue
        if is_among(name, overrides.text_columns):
            yield name, column_types.text
            continue
        kind = around.types.get(name) or ColumnType(name)
        kind.learn((fields[name] for fields in sample), table.decimal)
        if kind.misfit is not None:
            note(f"{name!r} is all text, since it has cells such as {kind.misfit[:40]!r}")
            kind.misfit = None  # once for all the files
        yield name, kind.parser(table.decimal)


def vector_fault(vector: Vectors, dim: int, metric: str) -> str | None:
    """Why a collection would refuse this vector, if it would."""
    if not 0 < len(vector) <= MAX_DIM:
        return f"the vector has {len(vector):,} values; a vector has 1 to {MAX_DIM:,}"
    if len(vector) != dim:
        return f"the vector has {len(vector):,} values; the collection takes {dim:,}"
    if 0 < float(np.vdot(vector, vector)) < math.inf:
        return None
    if not (finite := np.isfinite(vector)).all():
        place = int(finite.argmin())
        kind = "NaN" if np.isnan(vector[place]) else "infinite, or too large for float32"
        return f"value {place} of the vector is {kind}"
    if metric == "cosine" and not vector.any():
        return "the vector is zero, which has no direction under cosine (see --metric)"
    return None
