"""Growth, compaction, and rebuilds beside other work."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from benchmarks.awkward import Recipe
from orthoplex.index import Index
from orthoplex.index.analysis.staleness import reason_to_rebuild
from tests.index.views import built

RECIPE = Recipe(dim=24)
POINTS, QUERIES = RECIPE.make(60_000, 50)


def test_a_rebuild_takes_new_settings_and_keeps_row_numbers():
    index = RECIPE.index(POINTS[:9000], "l2")
    index.remove([0, 1])
    index.rebuild(tables=7, family="hyperplane")
    assert (index.settings["tables"], index.settings["family"]) == (7, "hyperplane")
    assert_array_equal(index.search(POINTS[2:50], 1).rows[:, 0], range(2, 50))
    assert not np.isin(index.search(POINTS[:2]).rows, [0, 1]).any()
    with pytest.raises(ValueError, match="power of two"):
        index.rebuild(polytope_dim=3)
    index.rebuild()
    assert index.settings["tables"] == 7


def test_rebuilds_lose_no_write_made_meanwhile():
    index = RECIPE.index(POINTS[:30_000], "l2")

    def rebuild():
        for seed in range(6):
            index.rebuild(seed=seed)

    with ThreadPoolExecutor() as pool:
        rebuilds, row = pool.submit(rebuild), 30_000
        while not rebuilds.done() and row < len(POINTS):
            assert index.add(POINTS[row]) == [row]
            index.remove([row - 30_000])
            assert index.search(POINTS[row], 1).rows == [[row]]
            row += 1
        rebuilds.result()
    assert row > 30_000
    assert len(index) == 30_000
    assert_array_equal(index.search(POINTS[30_000:row], 1).rows[:, 0], range(30_000, row))
    assert index.search(POINTS[: row - 30_000], 1).rows.min() >= row - 30_000


def test_a_view_is_untouched_by_later_writes():
    before = built(POINTS[:8000])
    found = before.search(QUERIES)
    after = before.updated(QUERIES, removing=found.rows[:, 0]).updated(POINTS[8000:14_000])
    assert_array_equal(before.search(QUERIES).rows, found.rows)
    assert_array_equal(after.search(QUERIES, 1).rows[:, 0], range(8000, 8050))


def test_growth_tunes_the_settings_again():
    index = Index(24, "l2")
    for batch in np.array_split(POINTS, 40):
        index.add(batch)
    assert index.settings["polytope_dim"] > Index(24, "l2").settings["polytope_dim"]
    assert set(index.search(QUERIES).plans) == {"lsh"}


def test_merges_keep_segments_few_and_every_row_in_reach():
    view, most = built(POINTS[:20_000]), 0
    for batch in np.array_split(POINTS[20_000:], 40):
        view = view.updated(batch)
        most = max(most, view.describe().segments)
    assert 2 <= most <= 3
    assert reason_to_rebuild(view) == reason_to_rebuild(view, growth=3) == "growth"
    assert reason_to_rebuild(view, growth=4) is None
    assert_array_equal(view.search(POINTS[::37], 1).rows[:, 0], range(0, 60_000, 37))


def test_compacting_drops_the_removed_rows():
    view = built(POINTS[:9000]).updated(removing=np.arange(0, 9000, 2))
    assert reason_to_rebuild(view) == "deletions"
    view = view.compacted(view.asked)
    assert_array_equal(view.vectors, POINTS[1:9000:2])
    assert reason_to_rebuild(view) is None
