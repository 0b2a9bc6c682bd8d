"""Finds which of a file's columns holds the vector, and stops where several could."""

import re
from collections import defaultdict
from collections.abc import Collection
from functools import partial
from typing import Any

import numpy as np

from .. import cells
from ..table import FileError, Note, quoted_names
from .names import VECTOR_NAMES, folded, is_vector_name, mostly, only

Columns = dict[str, list[Any]]  # each one's values in the sample, without the blank ones

_NUMBERED = re.compile(r"(.*?)(\d+)[\])]?")
_ENDS_AS_VECTOR = re.compile(r"(?:emb|embedding|vec|vector)s?$", re.I)
# What tokenizers and search engines put beside a vector.
_LISTS_OF_OTHER_THINGS = re.compile(
    r"(?:^|[\W_])(?:ids|mask|tokens?|labels?|tags|indices|offsets?|offset_mapping|positions|shape)$"
    r"|(?-i:[a-z](?:Ids|IDs|Mask))$",
    re.I,
)
_SHORTEST_BASE64 = 16  # three float32 values; a shorter word is more likely a word


def choose_vector(candidates: list[str]) -> str:
    """Of the columns that hold vectors, the one that is named as such, or the only one."""
    groups = [[name for name in candidates if folded(name) in names] for names in VECTOR_NAMES]
    groups.append(list(filter(is_vector_name, candidates)))
    return only(next(filter(None, groups), candidates), "vector")


def could_be_vector(name: str, value: Any) -> bool:
    """Whether one field holds a list of numbers, or has a vector's name and holds bytes."""
    if cells.is_vector(value):
        return not _is_other_list(name, [value])
    raw = cells.bytes_of(value) if _ENDS_AS_VECTOR.search(name) else None
    return raw is not None and (isinstance(value, bytes) or len(value) >= _SHORTEST_BASE64)


def not_like_vectors(names: list[str]) -> FileError:
    """The error for a file whose only lists of numbers seem to be something else."""
    return FileError(
        f"the numbers in {quoted_names(names)} do not look like a vector. "
        "If they are, name the column with --vector-column"
    )


def find_vector(columns: Columns, nested: Collection[str], note: Note) -> str | tuple[str, ...]:
    """The column of vectors, or one for each dimension. Those in `nested` lie inside others."""
    top = [name for name in columns if name not in nested]
    numeric = {name: None for name in top if mostly(cells.is_number, columns[name])}
    others = [name for name in columns if name not in numeric]
    lists = [name for name in others if mostly(cells.is_vector, columns[name])]
    # These may hold base64, or only damaged vectors, which each row will then report.
    by_name = [name for name in top if folded(name) in VECTOR_NAMES[0] and name not in numeric]
    if plain := [name for name in by_name if name in lists]:
        chosen = choose_vector(plain)
        if kept := [name for name in lists if name != chosen and is_vector_name(name)]:
            note(f"{quoted_names(kept)} is kept as metadata (see --vector-column, --skip-column)")
        return chosen

    doubted = [name for name in lists if _is_other_list(name, columns[name], columns)]
    candidates = [name for name in lists if name not in doubted]
    candidates += [
        n for n in others if n not in lists and mostly(partial(could_be_vector, n), columns[n])
    ]
    packed = [name for name in by_name if name in candidates]
    if packed or (by_name and not any(map(is_vector_name, candidates))):
        return choose_vector(packed or by_name)

    dimensions = _dimensions(top, set(numeric), years_too=not candidates)
    if dimensions or any(name not in nested for name in candidates):
        counts = [name for name in candidates if name in nested and _is_whole(columns[name][0])]
        candidates = [name for name in candidates if name not in counts or is_vector_name(name)]
    lengths = {name: _length(columns[name][0]) for name in candidates}
    if candidates and max(lengths.values()) >= len(dimensions):
        # A short list deep in the metadata, such as a box, is no rival to one at the top.
        longest = max((lengths[name] for name in candidates if name not in nested), default=0)
        rivals = [
            name
            for name in candidates
            if name not in nested
            or lengths[name] >= longest + name.casefold().startswith("metadata.")
        ]
        return choose_vector(rivals)
    if dimensions:
        return dimensions
    if len(numeric) == len(top) > 1:
        return tuple(numeric)
    if doubted:
        raise not_like_vectors(doubted)
    raise FileError(
        f"no column holds vectors; there are {quoted_names(list(columns)) or 'only ids'}. "
        "Name one with --vector-column NAME, or one a dimension with --vector-column FIRST:LAST. "
        "A file that describes the vectors in another is given with --metadata, and one that has "
        "only text is loaded with --no-vectors"
    )


def _is_other_list(name: str, values: list[Any], siblings: Collection[str] = ()) -> bool:
    """Whether lists of numbers are tokens, keys to sort by, or half of a sparse vector."""
    if name == "sort" or (name == "values" and "indices" in siblings):
        return True
    lists = list(filter(cells.is_vector, values[:32]))
    lengths = list(map(_length, lists))
    ragged = 2 * max(map(lengths.count, lengths)) <= len(lengths) and not is_vector_name(name)
    return bool(ragged or _LISTS_OF_OTHER_THINGS.search(name)) and all(map(_is_whole, lists))


def _is_whole(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype.kind in "iu"
    if isinstance(value, list | tuple):
        return all(map(_is_whole, value))
    return "." not in value if isinstance(value, str) else isinstance(value, int)


def _length(value: Any) -> int:
    if isinstance(value, dict):
        return int(value["size"] or len(value["values"]))
    if (raw := cells.bytes_of(value)) is not None:
        return len(raw) // 4
    if isinstance(value, str):
        return len(re.split(r"[\s,;]+", value))
    return _length(value[0]) if len(value) == 1 and cells.is_vector(value[0]) else len(value)


def _dimensions(names: list[str], numeric: set[str], years_too: bool) -> tuple[str, ...]:
    """The longest series of columns such as dim_0, dim_1, in the order of their numbers.

    A series of years is one only with `years_too`, and if there is no other.
    """
    series: dict[str, list[tuple[int, str]]] = defaultdict(list)
    for name in names:
        if match := _NUMBERED.fullmatch(name.strip()):
            series[match[1].casefold()].append((int(match[2]), name))
    found = [
        sorted(members)
        for members in series.values()
        if len(members) > 1 and mostly(numeric.__contains__, [name for _, name in members])
    ]
    others = [members for members in found if not 1800 <= members[0][0] <= 2200]
    found = others if others or not years_too else found
    if not found:
        axes = {name.casefold(): name for name in numeric}
        return tuple(axes[axis] for axis in "xyz" if axis in axes) if {*"xy"} <= {*axes} else ()
    longest = [members for members in found if len(members) == max(map(len, found))]
    only([f"{members[0][1]}:{members[-1][1]}" for members in longest], "vector")
    start = longest[0][0][0]
    for expected, (number, name) in enumerate(longest[0], start):
        if number != expected:
            raise FileError(
                f"the numbered columns have no number {expected} before {name!r}. If that is "
                "intended, name them with --vector-column FIRST:LAST"
            )
    return tuple(name for _, name in longest[0])
