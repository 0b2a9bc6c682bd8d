"""Making links, and keeping them through writes, rebuilds and snapshots."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from benchmarks import misleading
from benchmarks.awkward import Recipe
from orthoplex.index import Index
from orthoplex.index.lsh.settings import Settings
from orthoplex.index.snapshot import from_arrays, to_arrays
from orthoplex.index.view import View

RECIPE = Recipe(dim=24)
POINTS, QUERIES = RECIPE.make(15_000, 50)


def built(points, **settings):
    return View.empty(points.shape[1], "l2", Settings.of(**settings)).updated(points)


def links_of(view):
    return view.links.graph.links


def nearest_is_linked(view, rows):
    nearest = view.search(view.vectors[rows], 1, exact=True, exclude=rows).rows
    return (links_of(view)[rows] == nearest).any(axis=1).mean()


@pytest.fixture(scope="module")
def view():
    return built(POINTS[:10_000]).linked()


@pytest.mark.parametrize("dim", [24, 128])
def test_tables_and_links_take_no_more_memory_than_the_tables_alone(dim):
    plain = built(Recipe(dim=dim).make(6000, 1)[0])
    linked = plain.linked()
    assert (plain.unlinked, linked.unlinked, linked.describe().linked) == (6000, 0, 6000)
    assert linked.describe().memory_bytes <= plain.describe().memory_bytes


def test_steps_and_threads_give_the_same_links(view):
    linking, progress = built(POINTS[:10_000]).linking(), []
    while not (graph := linking.step(threads=2)):
        progress.append(linking.progress)
    assert len(progress) > 30
    assert progress == sorted(progress)
    assert progress[-1] < linking.progress == 1
    assert_array_equal(graph.links, links_of(view))


def test_new_rows_are_linked_without_changing_an_older_view():
    older = built(POINTS[:10_000]).linked()
    before = links_of(older).copy(), older.links.marks.copy()
    grown = older.updated(POINTS[10_000:])
    assert grown.unlinked == 5000
    assert_array_equal(grown.search(POINTS[10_000::50], 1).rows[:, 0], range(10_000, 15_000, 50))
    assert nearest_is_linked(grown.linked(), np.arange(0, 15_000, 50)) > 0.97
    assert_array_equal(links_of(older), before[0])
    assert_array_equal(older.links.marks, before[1])


def test_rows_written_while_linking_are_kept():
    start = built(POINTS[:10_000])
    linking = start.linking()
    later = start.updated(POINTS[10_000:14_500]).updated(POINTS[14_500:], removing=[0])
    linked = later.with_links(linking.finish()).updated(POINTS[:4000] + 0.5)
    found = linked.search(POINTS[::50])
    assert "walk" in found.plans
    assert found.rows[0, 0] != 0
    assert_array_equal(found.rows[1:, 0], range(50, 15_000, 50))


def test_a_rebuild_keeps_the_links_unless_their_number_changes(view):
    rebuilt = view.rebuilt(Settings(seed=1))
    assert links_of(rebuilt) is links_of(view)
    assert set(rebuilt.search(QUERIES).plans) == {"walk"}
    assert view.rebuilt(Settings(links=24)).unlinked == 10_000
    without = view.rebuilt(Settings(links=0))
    assert (without.links, without.unlinked) == (None, 0)
    assert without.settings.tables == view.settings.tables + view.settings.links


@pytest.mark.parametrize(("every", "worn"), [(50, False), (3, True)])
def test_compacting_renumbers_the_links(view, every, worn):
    kept = np.flatnonzero(np.arange(10_000) % every)
    compacted = view.updated(removing=range(0, 10_000, every)).compacted(view.asked)
    for row in range(0, len(kept), 97):
        left = [link for link in links_of(view)[kept[row]] if link % every]
        assert kept[links_of(compacted)[row]].tolist() == (left + [kept[row]] * 12)[:12]
    assert compacted.unlinked == worn * len(kept)
    assert compacted.linked().unlinked == 0
    assert nearest_is_linked(compacted.linked(), np.arange(0, len(kept), 50)) > 0.97


def test_a_snapshot_keeps_the_links(view):
    read = from_arrays({name: array.copy() for name, array in to_arrays(view).items()})
    assert (read.unlinked, read.settings) == (0, view.settings)
    assert_array_equal(read.search(QUERIES).candidates, view.search(QUERIES).candidates)


@pytest.mark.parametrize(
    ("metric", "count", "settings"), [("l2", 6000, {"links": 0}), ("l1", 6000, {}), ("l2", 500, {})]
)
def test_linking_does_nothing_where_links_are_off_or_would_not_gain(metric, count, settings):
    index = RECIPE.index(POINTS[:count], metric, **settings)
    before = index.settings
    index.link()
    assert index.settings == before
    assert "walk" not in index.search(QUERIES).plans


def test_the_library_links_on_request_and_keeps_links_as_it_grows():
    index = RECIPE.index(POINTS[:5000], "l2", tables=20, links=12)
    assert "walk" not in index.search(QUERIES).plans
    index.link()
    index.add(POINTS[5000:])  # so many that it rebuilds
    assert misleading.links_of(index).shape == (5000, 12)
    index.link(threads=2)
    assert misleading.links_of(index).shape == (15_000, 12)
    assert (index.settings["tables"], index.settings["links"]) == (20, 12)
    assert set(index.search(QUERIES).plans) == {"walk"}


@pytest.mark.parametrize("copies", [3000, 6000])
def test_thousands_of_copies_are_linked_and_all_found(copies):
    view = built(np.vstack([np.tile(POINTS[0], (copies, 1)), POINTS[copies:6000]])).linked()
    assert_array_equal(view.search(POINTS[0], copies).rows[0], range(copies))
    assert not view.search(POINTS[0]).distances.any()


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="links, if not 0, must be a whole number from 8 to 128"):
        Index(3, links=2)
    with pytest.raises(ValueError, match="threads must be"):
        Index(3).link(threads=0)
