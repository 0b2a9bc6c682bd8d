"""Metadata that is given as a table: a DataFrame of pandas or Polars, or an Arrow table.

None of those libraries is imported here.
"""

from collections import Counter
from collections.abc import Iterable
from typing import Any, Protocol

import numpy as np


class Table(Protocol):
    @property
    def columns(self) -> Any: ...


def metadata_rows(metadata: Any) -> list[Any]:
    """An object for each of a table's rows. Anything else is listed as it is."""
    if hasattr(metadata, "column_names") and hasattr(metadata, "to_pylist"):
        names, columns = metadata.column_names, [each.to_pylist() for each in metadata.columns]
    elif hasattr(metadata, "get_columns"):
        names, columns = metadata.columns, [each.to_list() for each in metadata.get_columns()]
    elif hasattr(metadata, "itertuples"):
        names, columns = list(metadata.columns), [_values(each) for _, each in metadata.items()]
    else:
        return list(metadata)
    keys = list(map(_key, names))
    for name, count in Counter(keys).items():
        if count > 1:
            raise ValueError(f"metadata has {count} columns that are called {name!r}")
    rows = zip(*columns, strict=True) if columns else [()] * len(metadata)
    return [dict(zip(keys, row, strict=True)) for row in rows]


def _key(name: object) -> str:
    if isinstance(name, tuple):
        raise ValueError(f"metadata's columns must have one level of names, not {name!r}")
    return str(name)


def _values(series: Any) -> Iterable[Any]:
    """With None for each of pandas' ways to say that a value is missing."""
    values = series
    if series.dtype.kind == "f":  # as NumPy's, so that 0.1 in float32 stays 0.1
        values = series.to_numpy(f"f{getattr(series.dtype, 'itemsize', 8)}", na_value=np.nan)
    return [None if lacks else value for value, lacks in zip(values, series.isna(), strict=True)]
