"""Deals ids into slices as Qdrant does: by the SipHash-2-4, with a key of zeros, of an id's bytes.

Those are an integer's eight, little-endian, or a UUID's sixteen. Any other id, which Qdrant could
not hold, counts as sixteen bytes of its digest.
"""

import hashlib
import uuid
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray
from siphashc import siphash

from ..arrays.text_table import TextTable
from ..runtime.deadlines import checkpoint

BLOCK = 4096  # ids hashed between two checkpoints: a few milliseconds
KEY = bytes(16)

Words = NDArray[np.uint64]


def id_hashes(ids: TextTable, size: int, remembered: dict[object, Any]) -> Words:
    """Of the first `size` ids of a list that only grows. `remembered` keeps them for next time."""
    known: Words = remembered.get(id_hashes, np.zeros(0, np.uint64))
    blocks = [known]
    for start in range(len(known), size, BLOCK):
        checkpoint()
        some = ids.run(start, min(start + BLOCK, size))
        blocks.append(np.array([siphash(KEY, _id_bytes(id)) for id in some], np.uint64))
    if len(blocks) > 1:
        known = remembered[id_hashes] = np.concatenate(blocks)
    return known[:size]


def _id_bytes(id: str) -> bytes:
    with suppress(ValueError, OverflowError):
        return int(id).to_bytes(8, "little") if id.isdigit() else uuid.UUID(id).bytes
    return hashlib.blake2b(id.encode(), digest_size=16).digest()
