"""Values from many rows' metadata at once, in lists that NumPy and `map` can work through."""

from collections.abc import Sequence
from itertools import chain, compress
from operator import itemgetter
from typing import Any

import numpy as np

from ..arrays.row_sets import Numbers
from ..arrays.text_list import TextList
from ..json_values import members_of
from ..runtime.deadlines import checkpoint
from .paths import Key, Path, Reached, Reading, follow

Values = tuple[Numbers, Sequence[Any]]  # with the row of each


def values_at(documents: list[Any], first: int, path: Path) -> Values:
    """As `follow`, which it spares the steps that lead only through objects."""
    rows = np.arange(first, first + len(documents))
    values: Sequence[Any] = documents
    for taken, step in enumerate(path):
        name = step.name if isinstance(step, Key) else step
        try:
            if isinstance(name, str):
                values = [*map(itemgetter(name), values)]
                continue
        except (KeyError, TypeError):
            if {*map(type, values)} == {dict}:
                rows, values = those(rows, values, [name in value for value in values])
                values = [value[name] for value in values]
                continue
        if name is Reading.KEYWORDS and {*map(type, values)} <= {str, int}:
            break
        reached = follow([*zip(rows.tolist(), values, strict=True)], path[taken:])
        return np.array([row for row, _ in reached], np.int64), [value for _, value in reached]
    return rows, values


def stored_at(metadata: TextList, rows: Numbers, path: Path) -> Reached:
    """What a path reaches in some ascending rows, with the place of each one's row among them."""
    reached: Reached = []
    done, field = 0, frozenset([str(path[0])])
    for texts in metadata.blocks(rows):
        checkpoint()
        reached += follow([*enumerate(members_of(b"[%b]" % b",".join(texts), field), done)], path)
        done += len(texts)
    return reached


def by_type(rows: Numbers, values: Sequence[Any]) -> dict[type, Values]:
    """With the items of those that are lists."""
    typed = _split(rows, values)
    if list in typed:
        owners, lists = typed[list]
        items = _split(owners.repeat([*map(len, lists)]), [*chain.from_iterable(lists)])
        for kind, found in items.items():
            typed[kind] = joined([typed[kind], found]) if kind in typed else found
    return typed


def _split(rows: Numbers, values: Sequence[Any]) -> dict[type, Values]:
    if len(distinct := dict.fromkeys(map(type, values))) == 1:
        return {type(values[0]): (rows, values)}
    types = [*map(type, values)]
    return {kind: those(rows, values, [each is kind for each in types]) for kind in distinct}


def those(rows: Numbers, values: Sequence[Any], wanted: Any) -> Values:
    return rows.compress(wanted), [*compress(values, wanted)]


def joined(parts: list[Values]) -> Values:
    if len(parts) == 1:
        return parts[0]
    rows, values = zip(*parts, strict=True)
    return np.concatenate(rows), [*chain.from_iterable(values)]
