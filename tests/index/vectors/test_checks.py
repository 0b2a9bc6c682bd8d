"""Which vectors are refused, and how they are named."""

import numpy as np
import pytest

from orthoplex.index import Index
from tests.index.native.samples import DIMS, sample


def test_first_invalid_vector_is_found_at_any_position(native):
    for dim in DIMS:
        for bad in (np.nan, np.inf, -np.inf):
            vectors = sample(4, dim)
            assert native.first_invalid(vectors, True) == -1
            vectors[1], vectors[2, -1], vectors[3, 0] = 0, bad, bad
            assert native.first_invalid(vectors, True) == 1
            assert native.first_invalid(vectors, False) == 2


@pytest.mark.parametrize(
    ("vectors", "message"),
    [
        ([[1, 2]], "vector 0 has 2 values; the index takes 3"),
        ([[1, 2, 3], [1, np.nan, 3]], "vector 1 holds NaN"),
        ([[1, 2, 3], [1, 1e39, 3]], "vector 1 holds infinity or a value too large for float32"),
        ([[1, 2, 3], [0, 0, 0]], "vector 1 is zero"),
        ([["1", "2", "3"]], "real numbers"),
        (np.ones((1, 1, 3)), r"shape \(count, 3\)"),
    ],
)
def test_a_bad_vector_is_named_and_nothing_is_added(vectors, message):
    index = Index(3)
    for call in (index.add, index.search):
        with pytest.raises(ValueError, match=message):
            call(vectors)
    assert index.add([1, 1, 1]) == [0]
