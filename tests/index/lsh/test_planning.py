"""The textbook settings for the (R, c) problem."""

import math

import pytest

from orthoplex.index.lsh.planning import plan


def test_a_plan_follows_the_formulas():
    made = plan(10**6, 3000, 0.125, 4, 0.9)  # chords of 0.5 and 1
    assert made.settings.polytope_dim >= 8
    assert made.rho == pytest.approx(math.log(made.p1) / math.log(made.p2))
    assert made.hashes == math.ceil(math.log(10**6) / math.log(1 / made.p2))
    assert made.tables == math.ceil(math.log(10) / made.p1**made.hashes)
    assert made.projection_dim == math.ceil(4 * math.log(10**6) / (0.6**2 / 2 - 0.6**3 / 3))
    assert made.memory_bytes > 10**6 * (4 * 3000 + 4 * made.tables)


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ((1000, 8, 0.1, 1, 0.9), "c above 1"),
        ((1000, 8, 1.5, 2, 0.9), "no two directions"),
        ((10**9, 8, 0.5, 1.01, 0.9), "more than an index can have"),
        ((1000, 8, 0.1, 2, 0.9, "dot"), "dot is not one"),
    ],
)
def test_an_impossible_plan_is_refused(arguments, reason):
    with pytest.raises(ValueError, match=reason):
        plan(*arguments)
