"""Tells whether parsing some JSON would take too much, without parsing it.

A parser makes some 60 bytes of each `0,` and several times that of each `[],`, before any limit of
a model is looked at; and it holds the interpreter lock until it has finished.
"""

import numpy as np

STEP_BYTES = 1 << 18
# In numbers' worth of memory and time; but light enough that any metadata of 1 MiB passes.
WEIGHTS = ((b",", 1), (b":", 7), (b"[", 4), (b"{", 4))
QUOTE = ord('"')


def has_more_values(text: bytes, most: int) -> bool:
    if len(text) <= most // 4:
        return False
    total, in_string, escape = 0, False, b""
    for start in range(0, len(text), STEP_BYTES):
        step = escape + text[start : start + STEP_BYTES]
        if b"\\" in step:
            step = step.replace(b"\\\\", b"..").replace(b'\\"', b"..")
        escape = b"\\" if step.endswith(b"\\") else b""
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
