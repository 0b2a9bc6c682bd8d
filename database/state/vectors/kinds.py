"""Makes the index that suits a kind of vector."""

from typing import Any

from ....index.lsh.settings import Settings
from ....index.snapshot import from_arrays
from ....index.sparse.view import SparseView
from ....index.view import View
from .dense_index import DenseIndex
from .index import Arrays, VectorIndex
from .multi_index import MultiIndex
from .spaces import DenseSpace, Space, SparseSpace
from .sparse_index import SparseIndex


def empty_index(space: Space, settings: Settings) -> VectorIndex[Any]:
    """Raises SettingsError if the space is dense, and the settings make no sense for it."""
    if isinstance(space, DenseSpace):
        return DenseIndex(space, View.empty(space.dim, space.metric, settings, space.dtype))
    if isinstance(space, SparseSpace):
        return SparseIndex(space, SparseView.empty())
    return MultiIndex.empty(space)


def restored_index(space: Space, arrays: Arrays) -> VectorIndex[Any]:
    """From a snapshot. It takes the arrays over."""
    if isinstance(space, DenseSpace):
        return DenseIndex(space, from_arrays(arrays))
    if isinstance(space, SparseSpace):
        return SparseIndex(space, SparseView.from_arrays(arrays))
    return MultiIndex.from_arrays(space, arrays)
