"""The form in which each part of a state goes into a snapshot, and comes back."""

from typing import Any

from ...storage.archive import Damaged

__all__ = ["AT_RANDOM", "Damaged", "Saved"]

# JSON, with NumPy arrays anywhere in it. Those share the memory of what was saved, and what is
# restored takes them over. So an array that is already in files is neither written nor read again.
Saved = dict[str, Any]

# The keys of the large arrays that a query reads only a few rows of, so that they can stay on disk.
AT_RANDOM = frozenset({"vectors", "codes", "members", "indices", "values", "text"})
