"""The parts of a field's index, each against the plain way to the same answer."""

import random
from datetime import datetime, timedelta

import numpy as np
import pytest
from pydantic_core import to_json

from orthoplex.database.arrays.ordering import TextOrder, numbers_first
from orthoplex.database.arrays.row_sets import listed
from orthoplex.database.arrays.text_list import TextList
from orthoplex.database.filters import matching, times
from orthoplex.database.filters.geo import Box, Circle, Polygon, short_way_round
from orthoplex.database.filters.matching import KEPT_FIELDS, Matcher
from orthoplex.database.filters.mongo import parse_filter
from orthoplex.database.filters.paths import Reading
from orthoplex.database.filters.strings import Strings
from orthoplex.database.filters.tree import InArea, Words
from orthoplex.database.json_values import LongInteger, dumps
from orthoplex.database.text.analysis import Analyser


def matcher_of(documents):
    return Matcher(TextList([*map(to_json, documents)]))


@pytest.mark.parametrize("numerically", [False, True])
def test_texts_are_kept_in_order_as_they_arrive(numerically):
    rng, texts, stored = random.Random(0), [], TextList()
    order, key = TextOrder(stored, numerically), numbers_first if numerically else str
    parts = [
        "",
        "0",
        "7",
        "12",
        "a",
        "\0",
        "é",
        "😀",
        "\uffff",
        "https://example.com/" * 9,
        "1234567",
    ]
    for count in (3000, 1, 100, 3, 700, 20):
        texts += ["".join(rng.choices(parts, k=rng.randrange(5))) for _ in range(count)]
        stored.extend([text.encode() for text in texts[len(stored) :]])
        for wanted in (5, 1000, 3000):
            rows, start = rng.sample(range(len(texts)), wanted), rng.choice(texts)
            found = order.first(listed(rows, len(texts)), 500, start)
            expected = sorted((texts[r] for r in rows if key(texts[r]) > key(start)), key=key)
            assert [texts[row] for row in found] == expected[:500]


def test_times_that_are_read_together_are_read_as_they_are_alone():
    rng, texts = random.Random(0), []
    for shape in ("Y-m-d", "Y-m-dTH:M", " Y-m-d H:M:S.fff-H:M", "Y-m-dtH:M:S.fffffffffZ"):
        ranges = {"m": 14, "d": 33, "H": 25, "M": 62, "S": 62}
        for _ in range(500):
            fill = {c: f"{rng.randrange(n):02}" for c, n in ranges.items()}
            fill["Y"] = f"{rng.choice([0, 1, 1845, 1900, 2000, 2024, 2026, 2187, 9999]):04}"
            texts.append(
                "".join(fill.get(c, str(rng.randrange(10)) if c == "f" else c) for c in shape)
            )
    rng.shuffle(texts)
    texts[7], texts[9] = "2026-06-0é", "2026/06/01"
    ticks, is_read = times.read_ticks(texts)
    read = [text for text, was in zip(texts, is_read, strict=True) if was]
    assert len(read) > 500
    assert [*map(times.key_of_tick, ticks[is_read].tolist())] == [*map(times.time_key, read)]
    assert times.instants_of_ticks(ticks[is_read]).tolist() == [*map(times.instant, read)]


def test_the_cells_of_an_area_hold_all_its_places():
    rng = random.Random(0)

    def place():
        lon = rng.choice([-180, 180, rng.uniform(-180, 180), rng.uniform(177, 180), -179.5])
        return complex(lon, rng.choice([90, -90, rng.uniform(-90, 90), rng.uniform(-2, 2), 88.5]))

    places, informative = np.array([place() for _ in range(3000)]), 0
    matcher = matcher_of({"at": {"lat": at.imag, "lon": at.real}} for at in places.tolist())
    for _ in range(300):
        a, b, c = place(), place(), place()
        circle, box = Circle(a, 10 ** rng.uniform(0, 7.5), True), Box(a, b, True)
        area = rng.choice([circle, circle, box, Polygon(short_way_round((a, b, c, a)), (), True)])
        expected = area.holds(places)
        assert (matcher.mask(InArea(("at", Reading.LOCATIONS), area), 3000) == expected).all(), area
        informative += expected.any()
    assert informative > 200


@pytest.mark.parametrize("has_lists", [False, True])
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"language": "english", "stopwords": ["being", "the", "数"], "fold_accents": True},
        {"tokenizer": "word", "stopwords": ["the", "数"], "language": "english"},
        {"tokenizer": "prefix", "min_token_len": 2},
        {"tokenizer": "code"},
        {"tokenizer": "whitespace", "lowercase": False},
    ],
)
def test_posting_lists_pass_the_rows_that_a_search_of_each_text_would(settings, has_lists):
    rng, analyser = random.Random(0), Analyser.of(settings)
    words = "be being beings the thé C++ c the.net being.x net getUser get café cafe 数据 数 据库"
    words = [*words.split(), "서울", "울", "👍🏽", "👍", "x" * 70, "x" * 66, "x" * 64 + "y", "-"]

    def text(most):
        return " ".join(rng.choices(words, k=rng.randint(1, most)))

    rows = [[text(4) for _ in range(rng.randrange(3) if has_lists else 1)] for _ in range(400)]
    matcher, forms = matcher_of({"f": row} for row in rows), [*map(analyser.stored_forms, rows)]
    for _ in range(150):
        query, wanted = text(2), rng.choice(["all", "any", "phrase"])
        enough = any if wanted == "any" else all
        spellings = analyser.query_forms(query, wanted == "phrase")
        expected = [
            any(enough(part in form for part in parts) for form in row for parts in spellings)
            for row in forms
        ]
        assert matcher.mask(Words(("f",), query, wanted, analyser), 400).tolist() == expected, query


def test_text_is_searched_only_in_the_rows_that_are_left_and_only_once(monkeypatch):
    stored = TextList([to_json({"n": i % 100, "s": f"text {i}"}) for i in range(5000)])
    matcher, searched, contain = Matcher(stored), [], Strings._contain

    def count(filter):
        searched.clear()
        return int(matcher.mask(parse_filter(filter), len(stored)).sum()), sum(searched)

    monkeypatch.setattr(
        Strings, "_contain", lambda *args: searched.append(len(args[1])) or contain(*args)
    )
    assert count({"s": {"$contains": "t 1"}, "n": 7}) == (11, 50)
    assert count({"s": {"$contains": "t 1"}}) == (1111, 5000)
    stored.extend([b'{"s":"not 1"}'])
    assert count({"s": {"$contains": "t 1"}}) == (1112, 1)


def test_a_tenant_with_many_fields_of_its_own_evicts_no_shared_index(monkeypatch):
    own = {f"own{i}": i for i in range(10 * KEPT_FIELDS)}
    start = datetime(2026, 1, 1)
    shared = [{"kind": i % 5, "at": str(start + timedelta(i))} for i in range(1000)]
    matcher, filter = matcher_of([own, *shared]), parse_filter({"kind": 1, "at": {"$lt": "2027"}})
    assert matcher.mask(filter, 1001).sum() == 73
    for field, value in own.items():
        assert matcher.mask(parse_filter({field: value}), 1001).sum() == 1
    assert len(matcher.coverage) < len(own)
    monkeypatch.delattr(Matcher, "_add_block")
    assert matcher.mask(filter, 1001).sum() == 73


@pytest.mark.parametrize("key", ["größe", 'a"b', "", "plain"])
def test_a_field_of_any_name_is_read_beside_an_integer_of_any_length(key):
    huge = LongInteger("9" * 5000)
    for other in ({}, {"other": huge}, {key: huge}):
        matcher = Matcher(
            TextList([dumps({key: 1, "body": "x" * matching.FEW_BYTES}), dumps(other)])
        )
        found = matcher.mask(parse_filter({key: {"$gte": 1}}), 2)
        assert found.tolist() == [True, key in other]


def test_a_reader_of_an_old_version_sees_none_of_the_rows_that_were_sorted_since():
    documents = [{"n": i % 3, "l": [i % 5, 9]} for i in range(5000)]
    matcher, order = matcher_of(documents), TextOrder(TextList([b"%04d" % i for i in range(5000)]))
    matcher.prepare(5000)
    order.runs(5000)
    for filter, expected in [({"n": {"$gte": 1}}, [1, 2, 4]), ({"l": {"$in": [0, 4]}}, [0, 4])]:
        found = matcher.rows(parse_filter(filter), 5)
        assert found.rows().tolist() == expected
        assert order.first(found, 1) == expected[:1]


def test_an_index_that_ran_out_of_memory_is_built_again(monkeypatch):
    matcher, filter = (
        matcher_of([{"f": [1, "a"]}, {"f": 2}]),
        parse_filter({"f": {"$in": [2, "a"]}}),
    )
    with monkeypatch.context() as patch:
        patch.setattr(Strings, "_keys_of", lambda *_: np.zeros(1 << 60, np.int8))
        with pytest.raises(MemoryError):
            matcher.mask(filter, 2)
    assert matcher.mask(filter, 2).tolist() == [True, True]
