"""`fuzzy` and `highlight`. It also runs on shards."""

import numpy as np
import pytest

from tests.index.sparse.twins import slips
from tests.rest import refusal

ENGLISH = {"language": "english", "stopwords": True}
FOLDED = {"fold_accents": True}


def holding(api, texts, settings=None):
    remote = api.create(1)
    remote.put([[0]] * len(texts), metadata=[{"f": text} for text in texts])
    if settings:
        api.put(f"{remote.path}/text/f", json=settings).raise_for_status()
    return remote


def hits(remote, words, **options):
    return remote.call("query", text={"f": words}, **{"k": 500, "fuzzy": True} | options)["hits"]


def found(remote, words, **options):
    return [int(hit["id"]) for hit in hits(remote, words, **options)]


def marked(text, spans):
    """With each span in brackets."""
    for start, end in reversed(spans):
        text = f"{text[:start]}[{text[start:end]}]{text[end:]}"
    return text


def test_a_word_that_no_point_has_finds_those_that_brute_force_finds(api):
    rng = np.random.default_rng(0)

    def drawn(count):
        return ["".join(rng.choice([*"abя"], size)) for size in rng.integers(2, 10, count)]

    words = drawn(300)
    remote = holding(api, words)
    remote.call("delete", ids=[*range(200, 300)])
    live, corrected = words[:200], 0
    for word in drawn(30) + words[200:210]:
        most = 0 if word in live or len(word) < 3 else 1 if len(word) < 8 else 2
        expected = [id for id, other in enumerate(live) if slips(word, other) <= most]
        assert sorted(found(remote, word)) == expected, word
        corrected += bool(most and expected)
    assert corrected > 10


def test_a_nearer_word_ranks_first_and_a_rare_one_gains_nothing(api):
    texts = ["permission", "permission", "permisson", "permission", "permissions", "denied"]
    remote = holding(api, texts)
    scores = {int(hit["id"]): hit["score"] for hit in hits(remote, "permiss1on")}
    exact = hits(remote, "permission")[0]["score"]
    assert scores == pytest.approx({**dict.fromkeys(range(4), 0.9 * exact), 4: 0.5 * exact})
    assert found(remote, "permiss1on", fuzzy=False) == []
    assert hits(remote, "permission denied") == hits(remote, "permission denied", fuzzy=False)


@pytest.mark.parametrize(
    ("settings", "stored", "query", "expected"),
    [
        (ENGLISH, ["running", "runs", "rung", "the"], "Runnign", [0, 1]),
        (ENGLISH, ["configuration", "configured", "figure"], "confgiuraton", [0, 1]),
        (ENGLISH, ["closed", "cloning"], "closing", [0]),
        (ENGLISH, ["then thy", "toe"], "the", []),
        (FOLDED, ["Crème brûlée", "cream"], "brulle", [0]),
        ({"language": "pt"} | FOLDED, ["informações", "formação"], "infromacoes", [0]),
        ({"language": "tr"}, ["IŞIKLAR", "ışık"], "ışıklra", [0, 1]),
        ({"language": "ru"}, ["разрешение", "разрешения", "решение"], "разришение", [0, 1]),
        ({}, ["node.js", "nodes", "java"], "nodejs", [0, 1]),
        ({}, ["max_size", "min"], "min_sise", [0, 1]),
        ({}, ["2025", "东京", "🚀", "to"], "2024 北海 🎉 so", []),
    ],
)
def test_slips_are_counted_in_words_as_they_are_written(api, settings, stored, query, expected):
    assert sorted(found(holding(api, stored, settings), query)) == expected


def test_a_word_is_corrected_only_while_no_point_has_it(api):
    remote = holding(api, ["walking", "talking"], ENGLISH)
    assert found(remote, "balking") == [0, 1]
    remote.put([[0]], [2], [{"f": "balked"}])
    assert found(remote, "balking") == [2]
    assert found(remote, "balking", filter={"f": {"$ne": "balked"}}) == []
    remote.call("delete", ids=[0, 2])
    assert found(remote, "balking") == [1]


@pytest.mark.parametrize(
    ("settings", "query", "expected"),
    [
        ({}, "denied file", "😀 [File], files: 𝒳 [DENIED] <b>[file]</b>\n\t[file]"),
        ({}, "permision", "“[Permission]”-wise"),
        (ENGLISH, "the closed doors", "The [door]'s [closing], not closet"),
        (ENGLISH, "runnign", "[Running], he [runs]"),
        (FOLDED, "cafe strasse", "[Cafe\u0301], [CAFÉ] and [Straße]…"),
        ({}, "office istanbul", "ﬁ [oﬃce] [of\u00adfice] [İstanbul] [ＯＦＦＩＣＥ]™"),
        ({}, "东京", "我住在[东京]，不在北[京]。"),
        ({}, "ガス python", "[ｶﾞｽ]と[Python]で"),
        ({}, "서울", "[서울]에서 울산까지"),
        ({}, "👍 🇩🇪", "ok[👍🏽] 🇪🇸[🇩🇪] 👩\u200d💻 [👍]"),
        ({}, "c++", "[C++], [C]# and [c]."),
        ({}, "example.com size", "ann@[example.com], max_[size]"),
        ({"language": "tr"}, "ışık", "[IŞIK] işik"),
    ],
)
def test_highlights_are_code_points_of_the_stored_text(api, settings, query, expected):
    text = expected.replace("[", "").replace("]", "")
    [hit] = hits(holding(api, [text], settings), query, highlight=True)
    assert hit["metadata"] == {"f": text}
    assert marked(text, hit["highlights"]["f"]) == expected


@pytest.mark.parametrize(
    ("tokenizer", "query", "expected"),
    [
        ("prefix", "perm", "[Permission] term"),
        ("whitespace", "a.b", "[A.b] a a.b,"),
        ("multilingual", "서울 b", "a.[b] [서울] 서울에서"),
    ],
)
def test_highlights_follow_the_tokenizer_of_a_text_index(api, tokenizer, query, expected):
    text = expected.replace("[", "").replace("]", "")
    remote = holding(api, [text])
    schema = {"type": "text", "tokenizer": tokenizer, "ascii_folding": True}
    index = {"field_name": "f", "field_schema": schema}
    api.put(f"/collections/{remote.name}/index", json=index).raise_for_status()
    assert marked(text, hits(remote, query, highlight=True)[0]["highlights"]["f"]) == expected


def test_a_string_in_a_list_is_marked_under_its_own_path(api):
    remote = api.create(1)
    parts = [{"t": "blue"}, {"t": ["a", "a red"]}]
    metadata = {"tags": ["blue", 7, "dark red"], "parts": parts, "a.b": "red", "title": "blue"}
    remote.put([[0]], metadata=[metadata])
    text = dict.fromkeys(["tags", "parts.t", "a\\.b", "title", "absent"], "red")
    [hit] = remote.call("query", text=text, highlight=True, include=[])["hits"]
    expected = {"tags.2": [[5, 8]], "parts.1.t.1": [[2, 5]], "a\\.b": [[0, 3]], "title": []}
    assert hit == {"id": "0", "score": hit["score"], "highlights": expected}


@pytest.mark.parametrize(
    "options",
    [
        {"text": {"f": "grene"}, "vector": [0]},
        {"text": {"f": "grene"}, "offset": 1, "fields": []},
        {"text": {"f": "grene"}, "group_by": "f"},
        {"text": {"f": "grene"}, "rescore": {"vector": [0]}, "diversity": 0.5},
        {"searches": [{"text": {"f": "grene"}}, {"vector": [0]}]},
    ],
)
def test_both_go_with_every_stage_and_in_a_batch(api, options):
    texts = ["green", "a green", "red", "not so green"]
    remote, both = holding(api, texts), {"fuzzy": True, "highlight": True}
    answer = remote.call("query", **options, **both)["hits"]
    assert len(answer) >= 2
    for hit in answer:
        text = texts[int(hit["id"])]
        assert marked(text, hit["highlights"]["f"]) == text.replace("green", "[green]")
    assert remote.call("query/batch", queries=[options], **both)["results"][0]["hits"] == answer


@pytest.mark.parametrize("option", ["fuzzy", "highlight"])
def test_neither_is_taken_without_words(api, option):
    remote = holding(api, ["a"])
    for route, body in [("query", {"vector": [0]}), ("query/batch", {"vectors": [[0]]})]:
        status, _, message = refusal(remote.send(route, **body, **{option: True}))
        assert (status, message) == (422, f"{option} needs a search by words: 'text' or 'q'")
