"""Hashing and probing against their NumPy twins, on each instruction set that this CPU has."""

from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from orthoplex.index.lsh.tables import ROWS_PAD, Segment
from tests.index import twins
from tests.index.native.samples import DIMS, FEW_DIMS, encoded, laid_out, sample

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


def cells_of(layout, vectors):
    cells = np.empty((len(vectors), layout.resolved.tables * layout.resolved.hashes), np.int32)
    layout.encoder.cells(vectors, cells)
    return cells


def projected(layout, vectors):
    return np.reshape(layout.encoder.project(vectors), (len(vectors), -1))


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
