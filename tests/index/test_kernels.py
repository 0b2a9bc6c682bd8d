"""Each kernel against its NumPy twin, on each instruction set that this CPU has."""

import os
import subprocess
import sys
from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.truth import distances_to
from orthoplex.index import Index, kernels
from orthoplex.index.lsh.layout import Layout
from orthoplex.index.lsh.settings import Settings
from orthoplex.index.lsh.tables import ROWS_PAD, Segment
from orthoplex.index.vectors.space import METRICS
from orthoplex.index.vectors.store import VectorStore

from . import twins

# Every remainder of the widest vector loop, both sides of each padded size, and the common sizes.
DIMS = [*range(1, 67), 100, 127, 255, 384, 447, 449, 511, 512, 513, 784, 1023, 1025, 1536, 2047]
DIMS += [2049, 3072, 4095, 4096]
FEW_DIMS = [1, 3, 17, 100, 513, 4095]

POLYTOPES = [
    {"polytope_dim": 1},
    {"polytope_dim": 4, "hashes": 3},
    {"polytope_dim": 16, "projection": {"kind": "srht", "dim": 50}},
    {"polytope_dim": 64, "projection": {"kind": "none"}},
    {"polytope_dim": 128, "projection": {"kind": "sparse", "dim": 37}},
    {"polytope_dim": 1024, "hashes": 1, "projection": {"kind": "gaussian", "dim": 21}},
    {"polytope_dim": 24, "rotation": "gaussian", "projection": {"kind": "none"}},
    {"polytope_dim": 5, "rotation": "discrete", "projection": {"kind": "sparse"}},
    {"family": "hyperplane", "hashes": 9},
]


def sample(count, dim, seed=0):
    return np.random.default_rng([dim, seed]).normal(0.3, 2, (count, dim)).astype(np.float32)


def laid_out(dim, metric="l2", **settings):
    asked = Settings.of(**{"tables": 19, "hashes": 2, **settings})
    return Layout.fit(asked, metric, sample(50, dim, seed=1), np.arange(50))


def encoded(layout, vectors):
    points, buckets = layout.encode(VectorStore.unencoded(vectors), len(vectors), 1)
    return points, buckets[:-ROWS_PAD].reshape(layout.resolved.tables, -1).T


def cells_of(layout, vectors):
    cells = np.empty((len(vectors), layout.resolved.tables * layout.resolved.hashes), np.int32)
    layout.encoder.cells(vectors, cells)
    return cells


def projected(layout, vectors):
    return np.reshape(layout.encoder.project(vectors), (len(vectors), -1))


def sign_bits(points):
    words = points.sketches[: points.rows].view(np.uint8)
    return np.unpackbits(words, axis=1, count=twins.SKETCH_BITS, bitorder="little") == 1


@pytest.mark.parametrize("metric", METRICS)
def test_exact_distances(native, metric):
    for dim in DIMS:
        points, query = sample(9, dim), sample(1, dim, seed=2)[0]
        index = Index(dim, metric, tables=1)
        index.add(points)
        found = index.search(query, 9, exact=True)
        expected = distances_to(points, query, metric)
        assert_allclose(found.distances[0], np.sort(expected), rtol=1e-11, atol=1e-12)
        assert_allclose(found.distances[0], expected[found.rows[0]], rtol=1e-11, atol=1e-12)
        if metric != "dot":
            assert not index.search(points, 1, exact=True).distances.any(), "a copy is at 0 exactly"


@pytest.mark.parametrize("metric", ["cosine", "l2"])
def test_sketches(native, metric):
    for dim in DIMS:
        layout, vectors = laid_out(dim, metric), sample(5, dim)
        points, _ = encoded(layout, vectors)
        kept, norms, scales = twins.sketches(layout, vectors)
        clear = np.abs(kept) > 1e-5 * norms[:, None]
        assert clear.mean() > 0.9
        assert_array_equal(sign_bits(points)[clear], kept[clear] > 0)
        assert_allclose(points.sketches[:5].view(np.float32)[:, -2:].T, [norms, scales], rtol=1e-4)


@pytest.mark.parametrize("metric", METRICS)
def test_codes_and_estimates(native, metric):
    for dim in DIMS:
        layout, vectors, query = laid_out(dim, metric), sample(37, dim), sample(1, dim, seed=2)
        points, _ = encoded(layout, vectors)
        x, q = twins.residuals(layout, vectors), twins.residuals(layout, query, True)[0]
        steps = np.abs(x).max(axis=1, keepdims=True) / 127
        decoded = points.codes[:37, :dim] * steps
        assert (np.abs(decoded - x) <= 0.501 * steps).all()

        found = layout.encoder.estimates(query, points.sketches[:37], points.codes[:37])
        products, gaps, least = np.reshape(found, (37, 3)).T
        rounded, unsure = (q, 0 * q) if metric == "l1" else twins.to_int16(q)
        slack = 1e-5 * (1 + np.abs(gaps)) + 2 * (np.abs(decoded) + np.abs(q)) @ unsure
        assert (np.abs(gaps - twins.gaps(metric, rounded, decoded)) <= slack).all()
        true = twins.gaps(metric, q, x)
        assert (least <= true).all()
        assert_allclose(least, true, rtol=0.05, atol=0.05)

        _, norms, scales = twins.sketches(layout, vectors)
        expected = twins.estimated_products(layout, query[0], 2 * sign_bits(points) - 1, scales)
        # A coordinate on the edge of two levels may go either way, and moves the cosine by 0.002.
        assert (np.abs(products - expected) <= 0.005 * norms * np.linalg.norm(q)).all()


@pytest.mark.parametrize("rotation", ["hadamard", "gaussian"])
@pytest.mark.parametrize("kind", ["srht", "gaussian", "sparse", "none"])
def test_projections(native, kind, rotation):
    for dim in DIMS[::3]:
        projection = {"kind": kind, "dim": None if kind == "none" else 45}
        layout = laid_out(dim, tables=1, projection=projection, rotation=rotation)
        vectors = sample(3, dim)
        assert_allclose(projected(layout, vectors), twins.projected(layout, vectors), atol=2e-5)


def check_polytope_cells(layout, vectors):
    scores, cells = twins.cell_scores(layout, projected(layout, vectors)), cells_of(layout, vectors)
    chosen = np.take_along_axis(scores, cells[..., None], axis=2)[..., 0]
    assert (chosen >= scores.max(axis=2) - 4).all()  # rounding, where a deviation is 2,048
    by_table = cells.reshape(len(vectors), layout.resolved.tables, -1)
    assert_array_equal(encoded(layout, vectors)[1], twins.bucket(layout, by_table))


def test_default_hashes(native):
    for dim in DIMS:
        check_polytope_cells(laid_out(dim, polytope_dim=64), sample(2, dim))


@pytest.mark.parametrize("settings", POLYTOPES, ids=str)
def test_other_polytope_hashes(native, settings):
    for dim in FEW_DIMS:
        check_polytope_cells(laid_out(dim, **settings), sample(3, dim))


@pytest.mark.parametrize("metric", ["l2", "l1"])
def test_stable_hashes(native, metric):
    for dim in DIMS[::3]:
        layout, vectors = laid_out(dim, metric, family="p-stable", hashes=5), sample(6, dim)
        places = twins.stable_places(layout, projected(layout, vectors))
        error = 1e-3 * (1 + np.abs(places))
        cells = cells_of(layout, vectors)
        assert ((np.floor(places - error) <= cells) & (cells <= places + error)).all()
        assert_array_equal(
            encoded(layout, vectors)[1], twins.bucket(layout, cells.reshape(6, -1, 5))
        )


def check_probes(layout, query, options):
    probes, scores = twins.scored_probes(layout, options)
    best = np.sort(scores)[::-1].round()
    for floor, ceiling in [(best[40], np.inf), (best[len(best) // 3], best[40]), (best[-1], 0)]:
        found = Counter(layout.encoder.probes(query, floor, ceiling))
        slack = 4 * layout.resolved.hashes
        must = Counter(probes[(scores >= floor + slack) & (scores < ceiling - slack)].tolist())
        may = Counter(probes[(scores >= floor - slack) & (scores < ceiling + slack)].tolist())
        assert must
        assert must <= found <= may


@pytest.mark.parametrize(
    ("polytope_dim", "hashes"), [(256, 1), (100, 1), (64, 1), (24, 2), (16, 2), (4, 3), (1, 7)]
)
def test_polytope_probes_are_the_buckets_between_two_scores(native, polytope_dim, hashes):
    rotation = "hadamard" if polytope_dim.bit_count() == 1 else "gaussian"
    layout = laid_out(70, polytope_dim=polytope_dim, hashes=hashes, rotation=rotation)
    query = sample(1, 70)
    scores = twins.cell_scores(layout, projected(layout, query))[0]
    check_probes(layout, query, [list(enumerate(row)) for row in scores])


def test_stable_probes_are_the_buckets_between_two_scores(native):
    layout, query = laid_out(70, family="p-stable", hashes=4), sample(1, 70)
    cells, within = np.divmod(twins.stable_places(layout, projected(layout, query))[0], 1)
    options = [
        [(cell, 0), (cell - 1, -1 - 2048 * at**2), (cell + 1, -1 - 2048 * (1 - at) ** 2)]
        for cell, at in zip(cells, within, strict=True)
    ]
    check_probes(layout, query, options)


def test_filled_and_merged_tables_are_rows_sorted_by_bucket(native):
    resolved = laid_out(8, tables=3, polytope_dim=4).resolved
    buckets = np.random.default_rng(0).integers(64, size=(3, 3000), dtype=np.uint32) ** 2 // 64
    parts = [
        Segment.sorted_from(
            np.pad(buckets[:, start:stop].ravel(), (0, ROWS_PAD)), start, resolved, 2
        )
        for start, stop in [(0, 2500), (2500, 2501), (2501, 3000)]
    ]
    for segment, count in [(parts[0], 2500), (Segment.merged(parts), 3000)]:
        for table, keys in enumerate(buckets[:, :count]):
            first = table * count
            assert_array_equal(segment.rows[first : first + count], np.argsort(keys, kind="stable"))
            assert_array_equal(
                segment.offsets[table] - first, np.searchsorted(np.sort(keys), range(65))
            )


def test_first_invalid_vector_is_found_at_any_position(native):
    for dim in DIMS:
        for bad in (np.nan, np.inf, -np.inf):
            vectors = sample(4, dim)
            assert native.first_invalid(vectors, True) == -1
            vectors[1], vectors[2, -1], vectors[3, 0] = 0, bad, bad
            assert native.first_invalid(vectors, True) == 1
            assert native.first_invalid(vectors, False) == 2


@pytest.mark.parametrize("name", [*kernels.SUPPORTED, "neon9"])
def test_a_variable_forces_the_instruction_set(name):
    code = "from orthoplex.index.kernels import native; print(native.__name__)"
    env = os.environ | {"ORTHOPLEX_KERNELS": name}
    run = subprocess.run([sys.executable, "-c", code], env=env, capture_output=True, text=True)
    if name in kernels.SUPPORTED:
        assert run.stdout == f"orthoplex.index._{name}\n"
    else:
        assert "ORTHOPLEX_KERNELS is 'neon9'; this CPU runs portable" in run.stderr
