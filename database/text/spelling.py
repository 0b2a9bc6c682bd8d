"""What a fuzzy search finds in place of a word that no point has.

Slips are counted between words as they are written, since `runnign` is far from the stem `run`. So
a field that is stemmed gets a second index, without stems.
"""

from collections import Counter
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
SLIP_COST = 0.25  # of a word's score
# A number that is one digit off is another number, and a name is corrected by its parts.
CORRECTABLE = regex.compile(rf"(?=.*\p{{L}})[{LETTER}\p{{M}}]+", regex.V1)

# For each word that no point has, and each one near it: its slips, and how many points have it.
Near = dict[str, dict[str, tuple[int, int]]]
Corrections = Sequence[Mapping[str, float]]  # for each such word, its terms and their weights


class Asked(NamedTuple):
    """A word of a query, which is corrected if no point has any of its terms."""

    terms: list[str]
    times: int


def correctable(analyser: Analyser, text: str) -> dict[str, Asked]:
    """By their spellings in the index without stems."""
    asked, unstemmed = {}, analyser.unstemmed
    for word, times in Counter(analyser.as_written.query_terms(text)).items():
        if len(word) < ONE_SLIP or not (word.isalpha() or CORRECTABLE.fullmatch(word)):
            continue
        if analyser is unstemmed:
            asked[word] = Asked([word], times)
        elif terms := analyser.query_terms(word):
            asked |= dict.fromkeys(unstemmed.query_terms(word)[:1], Asked(terms, times))
    return asked


def near_words(
    asked: Mapping[str, Asked],
    index: WordIndex,
    unstemmed: Callable[[], WordIndex],
    size: int,
    alive: Selection,
) -> Near:
    """One share's part. Only the `alive` rows count, so a tenant is told only of its own words."""
    near: Near = {}
    for word, (terms, _) in asked.items():
        if any(index.postings.frequencies(index.vocabulary.find(terms), size, alive)):
            continue
        checkpoint()
        vocabulary, postings = (written := unstemmed()).vocabulary, written.postings
        touch(vocabulary.unspelt, 30)
        touch(vocabulary.size, 0.1)
        numbers, words, slips = vocabulary.near(word, 1 + (len(word) >= TWO_SLIPS))
        found = zip(words, slips, postings.frequencies(numbers, size, alive), strict=True)
        near[word] = {other: (slips, points) for other, slips, points in found if points}
    return near


def corrections(
    analyser: Analyser, text: str, asked: Mapping[str, Asked], shares: Sequence[Near]
) -> Corrections:
    """Of the words that no share has. No term is in two of them, or in the `text` itself."""
    unknown = [word for word in shares[0] if all(word in share for share in shares)]
    found, taken = [], {*analyser.query_terms(text)} if unknown else set()
    for word in unknown:
        weights = {}
        for slips, other in _nearest([share[word] for share in shares]):
            has_stem = analyser.language and CORRECTABLE.fullmatch(other)
            for term in analyser.query_terms(other)[:1] if has_stem else [other]:
                if term not in taken:
                    weights[term] = asked[word].times * (1 - SLIP_COST * slips)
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
