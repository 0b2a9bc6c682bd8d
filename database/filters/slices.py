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

from ..arrays.text_table import TextTable
from ..runtime.deadlines import checkpoint

BLOCK = 4096  # ids hashed in one call: a few milliseconds
START = np.frombuffer(b"somepseudorandomlygeneratedbytes", ">u8")  # SipHash's first state

Words = NDArray[np.uint64]


def id_hashes(ids: TextTable, size: int, remembered: dict[object, Any]) -> Words:
    """Of the first `size` ids of a list that only grows. `remembered` keeps them for next time."""
    known: Words = remembered.get(id_hashes, np.zeros(0, np.uint64))
    blocks = [known]
    for start in range(len(known), size, BLOCK):
        checkpoint()
        blocks.append(_hashed([_id_bytes(id) for id in ids.run(start, min(start + BLOCK, size))]))
    if len(blocks) > 1:
        known = remembered[id_hashes] = np.concatenate(blocks)
    return known[:size]


def _id_bytes(id: str) -> bytes:
    with suppress(ValueError, OverflowError):
        return int(id).to_bytes(8, "little") if id.isdigit() else uuid.UUID(id).bytes
    return hashlib.blake2b(id.encode(), digest_size=16).digest()


def _hashed(messages: list[bytes]) -> Words:
    hashes = np.empty(len(messages), np.uint64)
    for length in (8, 16):
        places = [i for i, message in enumerate(messages) if len(message) == length]
        words = np.frombuffer(b"".join([messages[i] for i in places]), "<u8")
        hashes[places] = _siphash(words.reshape(-1, length // 8))
    return hashes


def _siphash(messages: Words) -> Words:
    """Of each row. After Aumasson and Bernstein, "SipHash: a fast short-input PRF", 2012."""
    state = np.repeat(START.astype(np.uint64)[:, None], len(messages), axis=1)
    for word in (*messages.T, np.uint64(8 * messages.shape[1] << 56)):
        state[3] ^= word
        _mix(state, 2)
        state[0] ^= word
    state[2] ^= np.uint64(0xFF)
    _mix(state, 4)
    hashes: Words = np.bitwise_xor.reduce(state)
    return hashes


def _mix(state: Words, rounds: int) -> None:
    for _ in range(rounds):
        # Each step adds one word to another, then rotates the first, and the sum if it says so.
        for to, by, turn, sum_turn in (
            (0, 1, 13, 32),
            (2, 3, 16, 0),
            (0, 3, 21, 0),
            (2, 1, 17, 32),
        ):
            state[to] += state[by]
            state[by] = _rotated(state[by], turn) ^ state[to]
            if sum_turn:
                state[to] = _rotated(state[to], sum_turn)


def _rotated(words: Words, bits: int) -> Words:
    return words << np.uint64(bits) | words >> np.uint64(64 - bits)
