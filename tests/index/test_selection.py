import itertools

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from orthoplex.index.results import Selection


def listed(mask):
    return Selection.of_rows(np.flatnonzero(mask), len(mask))


def assert_holds(selection, mask):
    assert selection.count == mask.sum()
    assert_array_equal(selection.mask(len(mask)), mask)
    assert_array_equal(selection.ascending(), np.flatnonzero(mask))
    assert_array_equal(selection.bits, Selection.of(mask).bits)
    asked = np.random.default_rng(0).permutation(len(mask))
    assert_array_equal(selection.has(asked), mask[asked])


def test_a_mask_need_not_be_contiguous():
    mask = (np.random.default_rng(0).random((200, 3)) < 0.5)[::-1, 1]
    assert_holds(Selection.of(mask), mask)


@pytest.mark.parametrize("size", [0, 1, 64, 200])
@pytest.mark.parametrize(
    ("first", "second"), [*itertools.product([Selection.of, listed], repeat=2)]
)
def test_lists_and_bits_combine_as_masks_do(size, first, second):
    rng = np.random.default_rng(size)
    for shares in itertools.product([0, 0.1, 0.7, 1], repeat=2):
        a, b = (rng.random(size) < share for share in shares)
        assert_holds(first(a), a)
        assert_holds(first(a) & second(b), a & b)
        assert_holds(first(a).without(second(b)), a & ~b)
        assert ((first(a) & second(b)).rows is not None) == (listed in (first, second))
        grown, removing = np.append(a, np.ones(70, bool)), rng.integers(size + 70, size=9)
        grown[removing] = False
        assert_holds(first(a).changed(size, size + 70, removing), grown)
