"""Works out which columns hold the id and the vector. The rest are metadata."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from . import cells
from .table import Fields, FileError, Overrides, quoted_names

# Names are compared by `folded`. Those of a later group count only where no earlier one is there.
ID_NAMES = ({"id", "ids"}, {"pointid", "vectorid", "uuid", "uid", "guid", "pk", "key"})
WORD_NAMES = {"word", "token"}
VECTOR_NAMES = (
    {"vector", "vectors", "embedding", "embeddings", "emb", "embs", "vec", "vecs", "embed"},
    {"values", "features", "train"},
)
_NUMBERED = re.compile(r"(.*?)(\d+)[\])]?")
_FOREIGN_KEY = re.compile(r".*(?:[_ .-][iI][dD]|[a-z]I[dD])")
_PANDAS_INDEX = re.compile(r"|Unnamed: \d+(?:\.\d+)?|__index_level_\d+__")


def folded(name: str) -> str:
    """A column's name with no case and no punctuation, so that "Point_ID" is "pointid"."""
    return re.sub(r"[\W_]", "", name).casefold()


def is_usual_name(name: str) -> bool:
    """Whether a column's name is one that ids or vectors usually go by."""
    return any(folded(name) in names for names in (*ID_NAMES, *VECTOR_NAMES))


@dataclass(frozen=True)
class ColumnRoles:
    """Which of a file's columns hold the id, the vector and the metadata. `str` describes it."""

    id: str | None  # None: the rows are numbered
    vector: str | tuple[str, ...]  # one column, or one a dimension
    metadata: list[str]  # those seen in the sample
    dropped: list[str]

    def __str__(self) -> str:
        vector = self.vector
        span = repr(vector) if isinstance(vector, str) else f"{vector[0]!r} to {vector[-1]!r}"
        parts = [f"ids from {self.id!r}" if self.id is not None else "ids from row numbers"]
        parts.append(f"vectors from {span}")
        parts.append(
            f"metadata from {quoted_names(self.metadata)}" if self.metadata else "no metadata"
        )
        if self.dropped:
            parts.append(f"left out {quoted_names(self.dropped)}")
        return "; ".join(parts)


def find_roles(
    sample: list[Fields], overrides: Overrides, vector_column: str | None
) -> ColumnRoles:
    """Gives each column a role from its name and its values in the sample, or raises FileError.

    `vector_column` is the one that the file's format settles, if it does.
    """
    columns: dict[str, list[Any]] = defaultdict(list)  # the values that are not blank
    spellings: dict[str, str] = {}
    for fields in sample:
        for key, value in fields.items():
            first = spellings.setdefault(key.strip().casefold(), key)
            name = key if first in fields else first  # rows of JSON may each spell it their way
            columns[name] += [] if value is None or _is_blank(value) else [value]

    skipped = [name for name in columns if is_among(name, overrides.skip_columns)]
    indexes = [name for name in columns if _is_index(name, columns[name]) and name not in skipped]
    free = {name: columns[name] for name in columns if name not in skipped + indexes}

    id_column = None
    if overrides.id_column is not None:
        id_column = column_named(overrides.id_column, columns, "--id-column")
    elif not overrides.row_numbers:
        labels = [name for name in indexes if not all(map(_is_whole, columns[name]))]
        id_column = _find_id(free, len(sample)) or (labels[0] if labels else None)
    free = {name: values for name, values in free.items() if name != id_column}

    if vector_column is not None:
        vector: str | tuple[str, ...] = vector_column
    elif overrides.vector_column is not None:
        vector = _named_vector(overrides.vector_column, columns)
    else:
        vector = _find_vector(free)
    used = {vector} if isinstance(vector, str) else set(vector)
    return ColumnRoles(
        id_column,
        vector,
        metadata=[name for name in free if name not in used],
        dropped=[name for name in skipped + indexes if name != id_column and name not in used],
    )


def is_among(name: str, wanted: Iterable[str]) -> bool:
    """Whether `wanted` has this name, whatever its letter case and the space around it."""
    return name.strip().casefold() in {other.strip().casefold() for other in wanted}


def column_named(wanted: str, names: Iterable[str], flag: str) -> str:
    """The column that a flag names: as spelt, or else in any letter case."""
    names = list(names)
    matches = [wanted] if wanted in names else [name for name in names if is_among(name, [wanted])]
    if len(matches) != 1:
        raise FileError(f"{flag} {wanted!r} is not one of the columns: {quoted_names(names)}")
    return matches[0]


def choose_vector(candidates: list[str]) -> str:
    """Of the columns that hold vectors, the one that is named as such, or the only one."""
    groups = [[name for name in candidates if folded(name) in names] for names in VECTOR_NAMES]
    groups.append([name for name in candidates if re.search("emb|vec", name, re.I)])
    return _only(next(filter(None, groups), candidates), "vector")


def _only(names: list[str], role: str) -> str:
    if len(names) > 1:
        raise FileError(
            f"any of {quoted_names(names)} could be the {role}. Choose with --{role}-column"
        )
    return names[0]


def _is_blank(value: Any) -> bool:
    return isinstance(value, str) and not value.strip()


def _is_whole(value: Any) -> bool:
    return re.fullmatch(r"0|[1-9]\d*", str(value)) is not None


def _mostly(holds: Callable[[Any], bool], values: list[Any]) -> bool:
    """A few bad rows must not change what a column is taken for."""
    values = values[:32]
    return bool(values) and 2 * sum(map(holds, values)) >= len(values)


def _is_index(name: str, values: list[Any]) -> bool:
    """Whether pandas added this column on saving."""
    if name in ("index", "level_0"):
        return list(map(str, values)) == list(map(str, range(len(values))))
    return _PANDAS_INDEX.fullmatch(name) is not None


def _find_id(columns: dict[str, list[Any]], rows: int) -> str | None:
    if certain := [name for name in columns if folded(name) in ID_NAMES[0]]:
        return _only([name for name in certain if name.casefold() == "id"] or certain, "id")

    # Any other name is trusted only if no value repeats: 'doc_id' may stand on each chunk of a doc.
    def distinct(name: str) -> bool:
        values = columns[name]
        return isinstance(values[0], str | int | bytes) and len(set(map(str, values))) == rows

    likely = [name for name in columns if folded(name) in ID_NAMES[1]]
    keys = [name for name in columns if _FOREIGN_KEY.fullmatch(name.strip())]
    words = [name for name in columns if folded(name) in WORD_NAMES]
    for names in (likely, keys, words):
        if unique := [name for name in names if columns[name] and distinct(name)]:
            return _only(unique, "id")
    return None


def _named_vector(wanted: str, columns: dict[str, list[Any]]) -> str | tuple[str, ...]:
    """The columns of --vector-column: NAME, or A,B,C, or FIRST:LAST."""
    names, flag = list(columns), "--vector-column"
    if is_among(wanted, names) or not re.search("[,:]", wanted):
        name = column_named(wanted, names, flag)
        return (name,) if _mostly(cells.is_number, columns[name]) else name
    if "," in wanted:
        return tuple(column_named(part, names, flag) for part in wanted.split(","))
    first, last = sorted(
        names.index(column_named(end, names, flag)) for end in wanted.split(":", 1)
    )
    return tuple(names[first : last + 1])


def _find_vector(columns: dict[str, list[Any]]) -> str | tuple[str, ...]:
    numeric = [name for name, values in columns.items() if _mostly(cells.is_number, values)]
    lists = [name for name, values in columns.items() if _mostly(cells.is_vector, values)]
    # These may hold base64, or only damaged vectors, which each row will then report.
    by_name = [name for name in columns if folded(name) in VECTOR_NAMES[0] and name not in numeric]
    if by_name:
        return choose_vector([name for name in by_name if name in lists] or by_name)

    dimensions = _dimensions(list(columns), set(numeric))
    longest = max((_length(columns[name][0]) for name in lists), default=0)
    if lists and longest >= len(dimensions):
        return choose_vector(lists)
    if dimensions:
        return dimensions
    if len(numeric) == len(columns) > 1:
        return tuple(numeric)
    raise FileError(
        f"no column holds vectors; there are {quoted_names(list(columns)) or 'only ids'}. "
        "Name one with --vector-column NAME, or one a dimension with --vector-column FIRST:LAST"
    )


def _length(value: Any) -> int:
    return len(re.split(r"[\s,;]+", value)) if isinstance(value, str) else len(value)


def _dimensions(names: list[str], numeric: set[str]) -> tuple[str, ...]:
    """The longest series of columns such as dim_0, dim_1, in the order of their numbers."""
    series: dict[str, list[tuple[int, str]]] = defaultdict(list)
    for name in names:
        if match := _NUMBERED.fullmatch(name.strip()):
            series[match[1].casefold()].append((int(match[2]), name))
    found = [
        sorted(members)
        for members in series.values()
        if len(members) > 1 and _mostly(numeric.__contains__, [name for _, name in members])
    ]
    if not found:
        axes = {name.casefold(): name for name in numeric}
        return tuple(axes[axis] for axis in "xyz" if axis in axes) if {*"xy"} <= {*axes} else ()
    longest = [members for members in found if len(members) == max(map(len, found))]
    _only([f"{members[0][1]}:{members[-1][1]}" for members in longest], "vector")
    start = longest[0][0][0]
    for expected, (number, name) in enumerate(longest[0], start):
        if number != expected:
            raise FileError(
                f"the numbered columns have no number {expected} before {name!r}. If that is "
                "intended, name them with --vector-column FIRST:LAST"
            )
    return tuple(name for _, name in longest[0])
