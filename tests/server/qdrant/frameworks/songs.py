"""A few texts, with vectors whose order of nearness to QUERY can be seen by eye."""

import re
import zlib

QUERY = "which is nearest?"
VECTORS = {
    QUERY: [1.0, 0.0, 0.0],
    "So What": [1.0, 0.30, 0.0],
    "So What, live": [1.0, 0.31, 0.0],
    "Blue Train": [1.0, 0.0, 0.5],
    "River": [1.0, -1.0, 0.0],
    "Hejira": [0.0, 1.0, 1.0],
}
SONGS = {
    "So What": {"genre": "jazz", "year": 1959, "tags": ["modal", "trumpet"]},
    "So What, live": {"genre": "jazz", "year": 1961, "tags": ["modal", "live"]},
    "Blue Train": {"genre": "jazz", "year": 1958, "tags": []},
    "River": {"genre": "folk", "year": 1971, "tags": ["piano"]},
    "Hejira": {"genre": "folk", "year": 1976},
}


def sparse(text):
    """In place of a sparse model: an index for each word, and their values."""
    indices = sorted({zlib.crc32(word.encode()) for word in re.findall(r"\w+", text.lower())})
    return indices, [1.0] * len(indices)
