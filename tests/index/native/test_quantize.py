"""Sketches and int8 codes against their NumPy twins, on each instruction set that this CPU has."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from orthoplex.index.lsh.layout import Layout
from orthoplex.index.lsh.settings import Settings
from orthoplex.index.vectors.space import METRICS
from tests.index import twins
from tests.index.native.samples import DIMS, encoded, laid_out, sample


def sign_bits(store):
    words = store.sketches[: store.rows].view(np.uint8)
    return np.unpackbits(words, axis=1, count=twins.SKETCH_BITS, bitorder="little") == 1


@pytest.mark.parametrize("metric", ["cosine", "l2"])
def test_sketches(native, metric):
    for dim in DIMS:
        layout, vectors = laid_out(dim, metric), sample(5, dim)
        store, _ = encoded(layout, vectors)
        kept, norms, scales = twins.sketches(layout, vectors)
        clear = np.abs(kept) > 1e-5 * norms[:, None]
        assert clear.mean() > 0.9
        assert_array_equal(sign_bits(store)[clear], kept[clear] > 0)
        assert_allclose(store.sketches[:5].view(np.float32)[:, -2:].T, [norms, scales], rtol=1e-4)


@pytest.mark.parametrize(
    "dims", [[3, 16, 17, 64, 100, 513], pytest.param(DIMS, marks=pytest.mark.long)]
)
@pytest.mark.parametrize("metric", METRICS)
def test_codes_and_estimates(native, metric, dims):
    for dim in dims:
        layout, vectors, query = laid_out(dim, metric), sample(37, dim), sample(1, dim, seed=2)
        store, _ = encoded(layout, vectors)
        x, q = twins.residuals(layout, vectors), twins.residuals(layout, query, True)[0]
        steps = np.abs(x).max(axis=1, keepdims=True) / 127
        decoded = store.codes[:37, :dim] * steps
        assert (np.abs(decoded - x) <= 0.501 * steps).all()

        found = layout.encoder.estimates(query, store)
        products, gaps, least = np.reshape(found, (37, 3)).T
        rounded, unsure = (q, 0 * q) if metric == "l1" else twins.to_int16(q)
        slack = 1e-5 * (1 + np.abs(gaps)) + 2 * (np.abs(decoded) + np.abs(q)) @ unsure
        assert (np.abs(gaps - twins.gaps(metric, rounded, decoded)) <= slack).all()
        true = twins.gaps(metric, q, x)
        assert (least <= true).all()
        assert_allclose(least, true, rtol=0.05, atol=0.05)

        _, norms, scales = twins.sketches(layout, vectors)
        expected = twins.estimated_products(layout, query[0], 2 * sign_bits(store) - 1, scales)
        # A coordinate on the edge of two levels may go either way, and moves the cosine by 0.002.
        assert (np.abs(products - expected) <= 0.005 * norms * np.linalg.norm(q)).all()


@pytest.mark.parametrize("dim", [70, 16_384])
def test_the_largest_products_do_not_overflow(native, dim):
    signs = np.where(np.arange(dim) % 3, 1, -1)
    vectors = np.array([signs, -signs, np.ones(dim), -np.ones(dim)], "f4")
    layout = Layout.fit(Settings(tables=1), "dot", vectors, np.arange(4))
    store, _ = encoded(layout, vectors)
    for query in vectors[:, None]:
        gaps = np.reshape(layout.encoder.estimates(query, store), (4, 3))[:, 1]
        x, q = twins.residuals(layout, vectors), twins.residuals(layout, query, True)[0]
        assert_allclose(gaps, twins.gaps("dot", q, x), atol=0.002)
