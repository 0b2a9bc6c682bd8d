"""Answers in one form, so that two sides' can be compared."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple


class Answer(NamedTuple):
    keys: Sequence[Any]  # ids; or a count; or facets, each with its count
    scores: Sequence[float] = ()  # higher is better
    payloads: Sequence[Any] = ()


def of_facets(counts: Sequence[tuple[Any, int]]) -> Answer:
    return Answer(counts, [count for _, count in counts])


def joined(answers: Sequence[Answer]) -> Answer:
    return Answer([f"{at}:{key}" for at, answer in enumerate(answers) for key in answer.keys])


def agreement(found: Answer, truth: Answer) -> float:
    """The share of the true answer that was found. A tie with its last hit is as good as that hit.

    Scores are compared as shares of the best, since forms of BM25 differ by a constant factor.
    """
    payloads = dict(
        zip(map(str, truth.keys), truth.payloads or [None] * len(truth.keys), strict=True)
    )
    right = 0
    for at, key in enumerate(map(str, found.keys)):
        if key in payloads:
            right += payloads[key] == (found.payloads[at] if found.payloads else None)
        elif len(found.scores) and len(truth.scores):
            one, other = found.scores[at] * truth.scores[0], truth.scores[-1] * found.scores[0]
            right += math.isclose(one, other, rel_tol=1e-5)
    most = max(len(found.keys), len(truth.keys))
    return right / most if most else 1.0
