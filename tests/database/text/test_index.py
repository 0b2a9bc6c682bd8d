"""Keyword search scores as bm25s does, whatever was written, deleted, compacted or restored."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import bm25s
import numpy as np
import pytest

from orthoplex.database.arrays.text_list import TextList
from orthoplex.database.filters.paths import Item, Key
from orthoplex.database.json_values import dumps
from orthoplex.database.text import analysis
from orthoplex.database.text import field as text_field
from orthoplex.database.text.analysis import Analyser
from orthoplex.database.text.index import (
    KEPT_FIELDS,
    TextField,
    TextIndexes,
    TextQuery,
    TextStatistics,
)
from orthoplex.index.results import Selection

BODY = TextField(("body",), Analyser())
TITLE = TextField(("about", "title"), Analyser.of({"language": "en", "stopwords": True}))
WORDS = ["the", "Running", "runs", "数据库", "数据", "Été", *(f"w{n}" for n in range(400))]


def sentence(rng, most):
    ranks = (len(WORDS) ** rng.random(rng.integers(0, most + 1))).astype(int) - 1
    return ", ".join(WORDS[rank] for rank in ranks)


def random_points(rng, count):
    def point():
        titles = [sentence(rng, 3) for _ in range(rng.integers(0, 3))]
        return {"body": sentence(rng, 30), "about": {"title": [*titles, 7]}}

    return [point() if rng.random() < 0.9 else {"body": 1} for _ in range(count)]


def random_queries(rng):
    return {BODY: sentence(rng, 8), TITLE: sentence(rng, 3)}


def terms_of(point, field):
    texts = [point["body"]] if field == BODY else point.get("about", {}).get("title", [])
    return [term for text in texts if isinstance(text, str) for term in field.analyser.terms(text)]


def oracle(points, live):
    """From queries to the score of every row, by bm25s over the live points that have a term."""
    models = {}
    for field in (BODY, TITLE):
        terms = {row: terms_of(points[row], field) for row in np.flatnonzero(live)}
        rows = [row for row in terms if terms[row]]
        models[field] = rows, bm25s.BM25(method="lucene", k1=1.2, b=0.75, dtype="float64")
        models[field][1].index([terms[row] for row in rows], show_progress=False)

    def scores(queries):
        total = np.zeros(len(live))
        for field, text in queries.items():
            if terms := field.analyser.query_terms(text):
                total[models[field][0]] += models[field][1].get_scores(terms)
        return total

    return scores


def asked(texts):
    return {field: TextQuery(text) for field, text in texts.items()}


def search(indexes, queries, live, k=10, mask=True, statistics=None, first=None):
    alive, allowed = Selection.of(live), Selection.of(live & mask)
    return indexes.search(asked(queries), statistics, len(live), alive, allowed, k, first)


def assert_ranks_as_bm25s(rng, indexes, points, live):
    score = oracle(points, live)
    for _ in range(15):
        queries, mask = random_queries(rng), rng.random(len(live)) < rng.choice([1, 0.2])
        expected, k = score(queries) * mask, int(rng.choice([1, 10, 5000]))
        rows, scores = search(indexes, queries, live, k, mask)
        assert len(set(rows)) == len(rows)
        np.testing.assert_allclose(scores, expected[rows], rtol=1e-12)
        np.testing.assert_allclose(scores, np.sort(expected[expected > 0])[::-1][:k], rtol=1e-12)


def indexed(points):
    indexes = TextIndexes(TextList([dumps(point) for point in points]))
    search(indexes, {BODY: "", TITLE: ""}, np.ones(len(points), bool))
    return indexes


@pytest.fixture
def analysed(monkeypatch):
    """Every stored text that is analysed from now on."""
    texts, term_lines = [], Analyser.term_lines

    def recording(self, given, remembered):
        texts.extend(given)
        return term_lines(self, given, remembered)

    monkeypatch.setattr(Analyser, "term_lines", recording)
    return texts


def test_scores_after_writes_and_deletions_and_in_older_versions():
    rng = np.random.default_rng(0)
    points, metadata, versions = [], TextList(), [np.zeros(0, bool)]
    indexes = TextIndexes(metadata)
    assert search(indexes, {BODY: "the"}, versions[0]) == ([], [])
    for count in (700, 1, 150, 0, 33):
        points += random_points(rng, count)
        metadata.extend([*map(dumps, points[len(metadata) :])])
        survivors = versions[-1] & (rng.random(len(versions[-1])) < 0.9)
        versions.append(np.append(survivors, np.ones(count, bool)))
        assert_ranks_as_bm25s(rng, indexes, points, versions[-1])
    for live in versions[1:4]:
        assert_ranks_as_bm25s(rng, indexes, points, live)


def test_shares_with_their_statistics_added_give_the_very_scores_of_the_whole():
    rng = np.random.default_rng(1)
    points, live = random_points(rng, 900), rng.random(900) < 0.8
    dealt = rng.integers(0, 3, 900)
    shares = [np.flatnonzero(dealt == share) for share in range(4)]  # the last is empty
    whole, parts = indexed(points), [indexed([points[row] for row in rows]) for rows in shares]
    for queries in [random_queries(rng) for _ in range(20)]:
        own = [
            part.statistics(asked(queries), len(rows), Selection.of(live[rows]))
            for part, rows in zip(parts, shares, strict=True)
        ]
        total, hits = TextStatistics.total(pickle.loads(pickle.dumps(own))), []
        assert total == whole.statistics(asked(queries), 900, Selection.of(live))
        for part, rows in zip(parts, shares, strict=True):
            found, scores = search(part, queries, live[rows], statistics=total)
            hits += zip(rows[found].tolist(), scores, strict=True)
        hits.sort(key=lambda hit: (-hit[1], hit[0]))
        assert hits[:10] == list(zip(*search(whole, queries, live), strict=True))


@pytest.mark.parametrize("k", [1, 3, 5, 40, 600])
def test_ties_go_by_id_ahead_of_the_last_place_and_across_it(k):
    bodies = ["a b c"] * 500 + ["a"] * 3 + ["a b"] * 7
    ids = [str(row * 7919 % 1000).encode() for row in range(len(bodies))]
    indexes, live = indexed([{"body": body} for body in bodies]), np.ones(len(bodies), bool)
    rows, _ = search(indexes, {BODY: "a"}, live, k, first=TextList(ids).least)
    assert rows == sorted(range(len(ids)), key=lambda row: (len(bodies[row]), ids[row]))[:k]


def test_the_items_of_a_list_do_not_run_together():
    indexes = indexed([{"body": ["数", "据", "a", "b"]}, {"body": "数据 ab"}])
    statistics = indexes.statistics(asked({BODY: "数据 ab"}), 2, Selection.of(np.ones(2, bool)))
    assert statistics.fields[BODY] == (2, 8, {"数": 2, "据": 2, "数据": 1, "ab": 1})


def test_progress_outlives_a_deadline(monkeypatch, analysed):
    def checkpoint():
        if next(calls) == 3:
            raise TimeoutError

    calls, live = iter(range(99)), np.ones(1000, bool)
    monkeypatch.setattr(text_field, "checkpoint", checkpoint)
    monkeypatch.setattr(text_field, "BLOCK_ROWS", 100)
    monkeypatch.setattr(text_field, "STEP_SECONDS", 0)
    indexes = TextIndexes(TextList([dumps({"body": f"w{row}"}) for row in range(1000)]))
    with pytest.raises(TimeoutError):
        search(indexes, {BODY: "w999"}, live)
    assert (indexes.is_ready([BODY], 300), indexes.is_ready([BODY], 1000)) == (True, False)
    indexes.catch_up(1000)
    assert indexes.is_ready([BODY], 1000)
    assert search(indexes, {BODY: "w999"}, live)[0] == [999]
    assert len(analysed) == 1000


def test_one_long_text_is_not_next_to_no_indexing():
    indexes = TextIndexes(TextList([dumps({"body": "short"}), dumps({"body": "long " * 100_000})]))
    assert (indexes.is_ready([BODY], 1), indexes.is_ready([BODY], 2)) == (True, False)
    assert search(indexes, {BODY: "long"}, np.ones(2, bool))[0] == [1]


def test_threads_share_the_building(monkeypatch, analysed):
    rng = np.random.default_rng(2)
    points, sizes = random_points(rng, 2000), rng.integers(1, 2000, 40).tolist()
    monkeypatch.setattr(text_field, "BLOCK_ROWS", 50)

    def answer(indexes, size):
        return search(indexes, {BODY: "runs w7 w90"}, np.ones(size, bool))

    shared = TextIndexes(TextList([dumps(point) for point in points]))
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(answer, [shared] * len(sizes), sizes))
    assert len(analysed) == max(sizes)
    alone = indexed(points)
    assert found == [answer(alone, size) for size in sizes]


def test_a_compacted_copy_inherits_without_analysing_again(analysed):
    rng = np.random.default_rng(3)
    points = [{"body": " ".join(f"gone{n}" for n in range(50_000))}, *random_points(rng, 1500)]
    old, metadata = indexed(points), TextList()
    kept, new = 1 + np.flatnonzero(rng.random(1500) < 0.7), TextIndexes(metadata)
    analysed.clear()
    for count, analysed_again in [(400, 0), (len(kept) - 5, 0), (len(kept), 10), (len(kept), 10)]:
        metadata.extend([dumps(points[row]) for row in kept[len(metadata) : count]])
        new.inherit(old, kept[:count])
        assert len(analysed) == analysed_again
        assert new.fields == [BODY, TITLE]
    assert_ranks_as_bm25s(rng, new, [points[row] for row in kept], np.ones(len(kept), bool))
    assert len(analysed) == 10
    assert new.nbytes < old.nbytes / 5


def test_few_indexes_are_kept_and_a_field_that_no_point_has_pushes_out_none():
    fields = [TextField((f"f{n}",), Analyser()) for n in range(3 * KEPT_FIELDS)]
    indexes = TextIndexes(TextList([dumps({f"f{n}": "word" for n in range(KEPT_FIELDS + 1)})]))
    found = [search(indexes, {field: "word"}, np.ones(1, bool))[0] for field in fields]
    assert found == [[0]] * (KEPT_FIELDS + 1) + [[]] * (2 * KEPT_FIELDS - 1)
    assert indexes.fields[: KEPT_FIELDS - 1] == fields[2 : KEPT_FIELDS + 1]
    assert len(indexes.fields) < KEPT_FIELDS + 9
    indexes.retain(lambda field: field == fields[5])
    assert indexes.fields == [fields[5]]


def test_a_restored_index_reads_only_the_later_rows(analysed):
    rng = np.random.default_rng(4)
    points = random_points(rng, 800)
    first, stepped = indexed(points), TextField(("about", Key("title"), Item(0)), Analyser())
    search(first, {stepped: "the"}, np.ones(800, bool))
    arrays, facts = first.dump(700)
    second = TextIndexes(TextList([dumps(point) for point in points]))
    second.restore(arrays, json.loads(json.dumps(facts)))
    assert second.fields == [BODY, TITLE, stepped]
    analysed.clear()
    assert_ranks_as_bm25s(rng, second, points, rng.random(800) < 0.9)
    assert len(analysed) == 2 * 100


def test_what_cannot_be_restored_is_refused(monkeypatch):
    arrays, facts = indexed([{"body": "a"}] * 2).dump(2)
    fresh = TextIndexes(TextList([b"{}"] * 2))
    bad_paths = [[facts[0] | {"path": path}] for path in ([], [1], [{"item": 0}])]
    for damaged in [None, [1], [{}], facts * 2, [facts[0] | {"settings": 1}], *bad_paths]:
        with pytest.raises(ValueError, match="cannot be used"):
            fresh.restore(arrays, damaged)
    with pytest.raises(ValueError, match="more rows"):
        TextIndexes(TextList([b"{}"])).restore(arrays, facts)
    monkeypatch.setattr(analysis, "RULES", 0)
    with pytest.raises(ValueError, match="another version of the analyser"):
        fresh.restore(arrays, facts)
    assert fresh.fields == []
