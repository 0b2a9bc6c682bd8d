"""The text formats of word2vec, fastText and GloVe: a word, then its numbers."""

import re
from collections.abc import Iterator
from itertools import chain, islice
from statistics import mode

from .. import cells
from ..table import SAMPLE_ROWS, DamagedRow, FileError, Note, Overrides, Row, Table
from .decoding import BLANK, FENCE, TextFile

_COUNTS = re.compile(r"(\d+)\s+(\d+)")  # word2vec's first line: how many words and dimensions


def split(line: str) -> list[str]:
    """Splits at ASCII space only: vocabularies hold words made of other kinds."""
    return list(filter(None, line.replace("\t", " ").split(" ")))


def read_words(text: TextFile, overrides: Overrides, note: Note) -> Table:
    """Reads a word and its numbers from each line, or only numbers. The word is the id."""
    stripped = ((number, line.strip(BLANK)) for number, line in enumerate(text, 1))
    lines = ((number, line) for number, line in stripped if line and not FENCE.fullmatch(line))
    top = list(islice(lines, SAMPLE_ROWS))
    sample = [split(line) for _, line in top]
    width = mode(map(len, reversed(sample))) if sample else 0

    expected = None
    while top and not (len(sample[0]) > 1 and all(map(cells.is_number, sample[0][-2:][1:]))):
        note(f"line {top.pop(0)[0]} holds no vector and is skipped")
        del sample[0]
    if top and (counts := _COUNTS.fullmatch(top[0][1])) and (width != 2 or counts[2] == "1"):
        expected, width = int(counts[1]), int(counts[2]) + 1
        del top[0], sample[0]
    # numpy.savetxt writes the same lines without a word.
    bare = expected is None and all(cells.is_number(words[0]) for words in sample)
    if bare and all(words[0].isdigit() for words in sample):
        bare = all(word.lstrip("-").isdigit() for words in sample for word in words)
    dim = width if bare else width - 1
    return Table(_rows(chain(top, lines), dim, bare, expected), vector_column="vector")


def _rows(
    lines: Iterator[tuple[int, str]], dim: int, bare: bool, expected: int | None
) -> Iterator[Row]:
    rows = 0
    for number, line in lines:
        rows += 1
        place, words = f"line {number}", split(line)
        if bare:
            yield place, {"vector": words}
        # A few of GloVe's words hold spaces, but one that ends in a number is a value too many.
        elif len(words) > dim + 1 and not cells.is_number(words[-dim - 1]):
            yield place, {"id": " ".join(words[:-dim]), "vector": words[-dim:]}
        elif len(words) == dim + 1:
            yield place, {"id": words[0], "vector": words[1:]}
        else:
            yield (
                place,
                DamagedRow(f"it has {len(words) - 1} values where the file has {dim}", line),
            )
    if expected is not None and rows < expected:
        raise FileError(
            f"it is cut short: its first line promises {expected:,} words, not {rows:,}"
        )
