"""Reading one cell as a vector of any kind: dense, sparse or multi."""

import re
from typing import Any

import numpy as np

from ....client.vectors import SparseVector, Value, as_sparse
from .. import cells
from ..table import RowError
from .paths import is_spark_vector, is_sparse

_PRINTED_STRUCTURE = re.compile(r"\[\s*\[|\{\s*(?:['\"}]|\d+\s*:)")


def is_lacking(cell: Any) -> bool:
    """Whether a cell says that the point has no such vector. Pinecone writes an empty list."""
    if isinstance(cell, str):
        return cell.strip() in ("", "\\N", "[]")
    return cell is None or (isinstance(cell, list | np.ndarray) and not len(cell))


def is_any_vector(cell: Any) -> bool:
    """Whether a cell that is not text was meant as a vector of some kind."""
    return is_sparse(cell) or (not isinstance(cell, str) and cells.is_vector(cell))


def value_of(cell: Any, dtype: str | None = None) -> Value:
    """As `cells.vector_of`, but an object is sparse, and a list of lists multi. Raises RowError."""
    if isinstance(cell, str):
        if sparsevec := cells.SPARSEVEC.fullmatch(cell.strip()):
            return _sparse(dict(zip(("indices", "values"), cells.entries(sparsevec), strict=True)))
        if _PRINTED_STRUCTURE.match(cell.strip()):
            parsed = cells.printed_structure(cell.strip())
            cell = cell if parsed is None else parsed
    if isinstance(cell, dict) and (is_sparse(cell) or not is_spark_vector(cell)):
        return _sparse(cell)
    if isinstance(cell, list | np.ndarray) and len(cell) and isinstance(cell[0], list | np.ndarray):
        rows = [cells.vector_of(row, dtype) for row in cell]
        if len(set(map(len, rows))) > 1:
            raise RowError("the vectors in the list differ in length")
        return np.array(rows)
    return cells.vector_of(cell, dtype)


def _sparse(cell: dict[Any, Any]) -> SparseVector:
    """With its indices in order, as the server keeps them."""
    try:
        found = as_sparse({k: cell[k] for k in ("indices", "values")} if is_sparse(cell) else cell)
    except (ValueError, TypeError, OverflowError) as error:
        raise RowError(str(error)) from None
    assert found is not None
    order = np.argsort(found.indices)
    return SparseVector(indices=found.indices[order], values=found.values[order])
