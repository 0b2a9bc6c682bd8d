"""Tells whether parsing some JSON would take too much, without parsing it.

A parser makes some 60 bytes of each `0,` and several times that of each `[],`, before any limit of
a model is looked at; and it holds the interpreter lock until it has finished. So the punctuation
outside strings is counted first.
"""

import numpy as np

from ...database.errors import ApiError
from ...database.limits import MAX_BATCH, MAX_DIM, MAX_VALUES

STEP_BYTES = 1 << 18  # counted at a time, so that NumPy's temporary arrays stay small
# What each mark counts for, in numbers' worth of memory and time; but light enough that any
# metadata of 1 MiB passes.
WEIGHTS = ((b",", 1), (b":", 7), (b"[", 4), (b"{", 4))
MOST_WEIGHT_A_BYTE = 4  # as in `[[[[`; a colon weighs more, but needs a key before it
QUOTE = ord('"')


def check_value_count(text: bytes) -> None:
    """Raises ApiError if the text holds too many values to be parsed in one call."""
    if has_more_values(text, MAX_VALUES):
        raise ApiError(
            "limit_exceeded",
            f"one part of the body holds over {MAX_VALUES:,} values; "
            f"a vector has at most {MAX_DIM:,}, and a request {MAX_BATCH:,} points or ids",
        )


def has_more_values(text: bytes, most: int) -> bool:
    """Whether the `WEIGHTS` of the marks outside strings add up to more than `most`."""
    if len(text) <= most // MOST_WEIGHT_A_BYTE:
        return False
    total, in_string, open_escape = 0, False, b""
    for start in range(0, len(text), STEP_BYTES):
        step = open_escape + text[start : start + STEP_BYTES]
        if b"\\" in step:  # with these escapes gone, each quote opens or closes a string
            step = step.replace(b"\\\\", b"..").replace(b'\\"', b"..")
        open_escape = b"\\" if step.endswith(b"\\") else b""
        bare = np.frombuffer(step, np.uint8)
        if QUOTE in step:
            quoted = np.logical_xor.accumulate(bare == QUOTE) ^ in_string
            in_string, bare = bool(quoted[-1]), bare[~quoted]
        elif in_string:
            continue
        total += sum(weight * int(np.count_nonzero(bare == ord(mark))) for mark, weight in WEIGHTS)
        if total > most:
            return True
    return False
