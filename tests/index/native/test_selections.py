"""The loops over a selection's bits, in every build, against NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal


def packed(mask):
    return np.packbits(np.pad(mask, (0, -len(mask) % 64)), bitorder="little").view(np.uint64)


@pytest.mark.parametrize("size", [0, 1, 63, 64, 65, 1000, 1024])
@pytest.mark.parametrize("share", [0.02, 0.5, 1])
def test_bits_are_packed_listed_tested_and_counted_as_numpy_does(native, size, share):
    rng = np.random.default_rng(size)
    mask, other = rng.random((2, size)) < [[share], [0.7]]
    bits = ~packed(mask)
    assert native.pack_mask(mask, packed(other), bits) == (mask & other).sum()
    assert_array_equal(bits, packed(mask & other))
    assert native.pack_mask(mask, None, bits) == mask.sum()
    assert_array_equal(bits, packed(mask))

    native.list_bits(bits, listed := np.empty(mask.sum(), np.int64))
    assert_array_equal(listed, np.flatnonzero(mask))

    rows = rng.permutation(np.arange(size).repeat(3))
    native.test_bits(bits, rows, found := np.empty(len(rows), np.bool_))
    assert_array_equal(found, mask[rows])

    keys, counts = rng.integers(9, size=len(rows), dtype=np.int32), np.zeros(9, np.int64)
    native.count_keys(bits, rows.astype(np.int32), keys, counts)
    assert_array_equal(counts, np.bincount(keys[mask[rows]], minlength=9))


@pytest.mark.parametrize("wrong", [-1, 64])
def test_a_row_or_a_key_out_of_range_is_refused(native, wrong):
    bits, counts = packed(np.ones(64, np.bool_)), np.zeros(64, np.int64)
    with pytest.raises(ValueError, match="range"):
        native.test_bits(bits, np.array([wrong]), np.empty(1, np.bool_))
    for row, key in (wrong, 0), (0, wrong):
        with pytest.raises(ValueError, match="range"):
            native.count_keys(bits, np.int32([row]), np.int32([key]), counts)
