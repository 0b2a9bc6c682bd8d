"""The text formats of word2vec, fastText and GloVe: a word, then its numbers."""

import re
from collections.abc import Iterator
from itertools import chain, islice
from statistics import mode

from ..cells import is_number
from ..table import SAMPLE_ROWS, DamagedRow, FileError, Note, Overrides, Row, Table
from .decoding import BLANK, FENCE, TextFile


def split(line: str) -> list[str]:
    """Splits at ASCII space only: vocabularies hold words made of other kinds."""
    return list(filter(None, line.replace("\t", " ").split(" ")))


def read_words(text: TextFile, overrides: Overrides, note: Note) -> Table:
    """Reads a word and its numbers from each line, or only numbers. The word is the id."""

    def filled() -> Iterator[tuple[int, list[str]]]:
        for number, line in enumerate(text.lines(), 1):
            if (line := line.strip(BLANK)) and not FENCE.fullmatch(line):
                yield number, split(line)
            else:
                text.tally["comment" if line else "blank"] += 1

    lines = filled()
    top = list(islice(lines, SAMPLE_ROWS))
    width = mode(len(words) for _, words in reversed(top)) if top else 0
    while top and 2 * sum(map(is_number, top[0][1][1:])) < max(len(top[0][1]) - 1, 1):
        note(f"line {top.pop(0)[0]} holds no vector and is skipped")
        text.tally["title"] += 1
    expected = None
    counts = re.fullmatch(r"(\d+) (\d+)", " ".join(top[0][1])) if top else None  # word2vec's
    if counts and (width != 2 or counts[2] == "1"):
        expected, width, top = int(counts[1]), int(counts[2]) + 1, top[1:]
        text.tally["header"] += 1
    # numpy.savetxt writes the same lines without a word.
    bare = expected is None and all(is_number(words[0]) for _, words in top)
    if bare and all(words[0].isdigit() for _, words in top):
        bare = all(word.lstrip("-").isdigit() for _, words in top for word in words)

    def rows(dim: int, count: int = 0) -> Iterator[Row]:
        for number, words in chain(top, lines):
            place, count = f"line {number}", count + 1
            if bare:
                yield place, {"vector": words}
            # A few of GloVe's words hold spaces, but one that ends in a number is a value too many.
            elif len(words) == dim + 1 or (len(words) > dim and not is_number(words[-dim - 1])):
                yield place, {"id": " ".join(words[:-dim]), "vector": words[-dim:]}
            else:
                reason = f"it has {len(words) - 1} values where the file has {dim}"
                yield place, DamagedRow(reason, " ".join(words))
        if expected is not None and count < expected:
            raise FileError(f"it is cut short: it promises {expected:,} words, not {count:,}")

    return Table(rows(width - 1), "vector")
