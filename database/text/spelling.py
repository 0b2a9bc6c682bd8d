"""What a fuzzy search finds in place of a word that no point has.

Slips are counted between words as they are written, since `runnign` is far from the stem `run`. So
a field that is stemmed gets a second index, without stems.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import regex

from ...index.results import Selection
from ...index.sparse.words import WordIndex
from ..arrays.effort import touch
from ..runtime.deadlines import checkpoint
from .analysis import Analyser
from .letters import LETTER

# The fewest letters for one slip, and for two. Nearly any shorter word is that near to many others.
ONE_SLIP, TWO_SLIPS = 3, 8
MOST_CORRECTIONS = 50  # of one word, as in Lucene
WEIGHTS = (1.0, 0.9, 0.5)  # of a word's score, by its slips. One is most likely what was meant
# A number that is one digit off is another number, and a name is corrected by its parts.
CORRECTABLE = regex.compile(rf"(?=.*\p{{L}})[{LETTER}\p{{M}}]+", regex.V1)

# For each word that no point has, the terms that stand in for it and their weights, nearest first.
Corrections = Sequence[Mapping[str, float]]


class Near(NamedTuple):
    """What one share found for the words of a query that none of its points has."""

    terms: set[str]  # all of the query's
    times: dict[str, int]  # how often the query has each of those words
    words: dict[str, dict[str, tuple[int, int]]]  # those near each, with their slips and points


def _correctable(word: str) -> bool:
    return len(word) >= ONE_SLIP and bool(word.isalpha() or CORRECTABLE.fullmatch(word))


def near_words(
    analyser: Analyser,
    text: str,
    index_by: Callable[[Analyser], WordIndex],
    size: int,
    alive: Selection,
) -> Near:
    """One share's part. Only the `alive` rows count, so a tenant is told only of its own words."""
    index, terms = index_by(analyser), analyser.query_terms(text)
    counts = index.postings.frequencies(index.vocabulary.find(terms), size, alive)
    near = Near({*terms}, {}, {})
    if all(counts):
        return near
    lacking = {term for term, count in zip(terms, counts, strict=True) if not count}
    for word in _lacking_words(analyser, text, terms, lacking):
        near.times[word] = near.times.get(word, 0) + 1
    index = index_by(analyser.unstemmed) if near.times and analyser.language else index
    for word in near.times:
        checkpoint()
        touch(1, 30 * index.vocabulary.unspelt + index.vocabulary.size / 10)
        numbers, words, slips = index.vocabulary.near(word, 1 + (len(word) >= TWO_SLIPS))
        found = zip(words, slips, index.postings.frequencies(numbers, size, alive), strict=True)
        near.words[word] = {other: (slips, points) for other, slips, points in found if points}
    return near


def _lacking_words(analyser: Analyser, text: str, terms: list[str], lacking: set[str]) -> list[str]:
    """Those that have only `lacking` terms, as the index without stems would spell them."""
    if not analyser.language:
        return [term for term in terms if term in lacking and _correctable(term)]
    words = []
    for word in filter(_correctable, analyser.as_written.query_terms(text)):
        if (own := analyser.query_terms(word)) and lacking.issuperset(own):
            words += analyser.unstemmed.query_terms(word)[:1] if analyser.fold_accents else [word]
    return words


def corrections(analyser: Analyser, shares: Sequence[Near]) -> Corrections:
    """Of the words that no share has. No term is in two of them, or in the query itself."""
    found, taken = [], {*shares[0].terms}
    for word, times in shares[0].times.items():
        if not all(word in share.words for share in shares):
            continue
        weights = {}
        for slips, other in _nearest([share.words[word] for share in shares]):
            has_stem = analyser.language and CORRECTABLE.fullmatch(other)
            for term in analyser.query_terms(other)[:1] if has_stem else [other]:
                if term not in taken:
                    weights[term] = times * WEIGHTS[slips]
                    taken.add(term)
        found.append(weights)
    return [*filter(None, found)]


def _nearest(shares: Sequence[Mapping[str, tuple[int, int]]]) -> list[tuple[int, str]]:
    """The slips of each, and its spelling. Of those equally near, the commonest go first."""
    order: dict[str, tuple[int, int]] = {}
    for share in shares:
        for word, (slips, points) in share.items():
            order[word] = slips, order.get(word, (0, 0))[1] - points
    best = sorted(zip(order.values(), order, strict=True))[:MOST_CORRECTIONS]
    return [(slips, word) for (slips, _), word in best]
