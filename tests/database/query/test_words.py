"""What keyword search, `$text` and `$phrase` find in our own API."""

import pytest

ENGLISH = {"language": "english", "stopwords": True}
FOLDED = {"fold_accents": True}
PORTUGUESE = {"language": "portuguese", "fold_accents": True}
TURKISH = {"language": "turkish"}
ENGLAND = "🏴\U000e0067\U000e0062\U000e0065\U000e006e\U000e0067\U000e007f"
WALES = "🏴\U000e0067\U000e0062\U000e0077\U000e006c\U000e0073\U000e007f"


class Texts:
    """A collection with a point for each text. Its answers are their positions."""

    def __init__(self, api, texts, settings):
        self.docs = api.create(1)
        self.docs.put([[0]] * len(texts), metadata=[{"f": text} for text in texts])
        api.put(f"{self.docs.path}/text/f", json=settings).raise_for_status()

    def ranked(self, query):
        return [int(hit["id"]) for hit in self.docs.call("query", text={"f": query})["hits"]]

    def passing(self, operator, query):
        return sorted(map(int, self.docs.ids(filter={"f": {operator: query}})))


@pytest.mark.parametrize("settings", [{}, ENGLISH | FOLDED])
@pytest.mark.parametrize(
    ("name", "others", "part"),
    [
        ("C++", ["C", "C#"], "c"),
        ("F#", ["F", "F+"], "f"),
        (".NET", ["net"], "net"),
        ("node.js", ["node js", "js.node"], "node"),
        ("4.2.1", ["1.2.4", "4.2.11", "4 2 1"], "2"),
        ("10.0.1.2", ["10.0.2.1"], "10"),
        ("2024-03-01", ["2024-01-03"], "2024"),
        ("ann.lee@example.com", ["lee.ann@example.com"], "example.com"),
        ("AT&T", ["at t"], "t"),
        ("max_size", ["size max"], "size"),
        ("#rust", ["rust"], "rust"),
        ("пример.рф", ["рф пример"], "рф"),
        ("👍🏽", ["👍", "👍🏿"], "👍"),
        ("👩\u200d💻", ["👩 💻", "👨\u200d💻"], "💻"),
        ("1\ufe0f\u20e3", ["1"], "1"),
        (ENGLAND, [WALES, "🏴"], "🏴"),
    ],
)
def test_a_name_is_found_whole_and_by_its_parts(api, settings, name, others, part):
    around = ["Try {} today", "Try ({}), today", "Try “{}”... today", "Try {}. Today"]
    texts = Texts(api, [f"Try {x}" for x in others] + [x.format(name) for x in around], settings)
    holding = [*range(len(others), len(others) + len(around))]
    for query in (name, f"{name.upper()}?", f'"{name}".'):
        assert texts.ranked(query)[: len(around)] == holding
        assert texts.passing("$text", query) == holding
        assert texts.passing("$phrase", f"try {query} today") == holding
    assert {*holding} <= {*texts.ranked(part)} & {*texts.passing("$text", part)}


@pytest.mark.parametrize(
    ("query", "other", "text"),
    [
        ("C++", "C", "Modern C++17"),
        ("C#", "C", "用C#写"),
        ("C++", "C", "Ｃ＋＋ too"),
        ("10.0.1.2", "10.0.2.1", "root@10.0.1.2:22"),
    ],
)
def test_a_name_is_found_among_other_signs(api, query, other, text):
    texts = Texts(api, [other, text], {})
    assert (texts.ranked(query), texts.passing("$text", query)) == ([1, 0], [1])


@pytest.mark.parametrize(
    ("settings", "stored", "query", "found"),
    [
        ({}, ["Launch day 🚀", "go🚀🚀", "Launch day 🎉"], "🚀", [0, 1]),
        ({}, ["I ❤\ufe0f it", "I ❤ it", "I like it"], "❤\ufe0f", [0, 1]),
        ({}, ["🇩🇪🇸🇪", "🇪🇸"], "🇪🇸", [1]),
        ({}, ["서울에서 회의를 합니다", "부산에서 울산까지", "동서울역"], "서울", [0, 2]),
        ({}, ["책을 읽다", "Python을 배우다"], "책", [0]),
        ({}, ["책을 읽다", "Python을 배우다"], "python", [1]),
        ({}, ["Işık hızı", "IŞIK"], "ışık", [0, 1]),
        (TURKISH, ["Işık hızı", "IŞIK", "ışığı"], "ışık", [0, 1, 2]),
        (TURKISH, ["KIR", "KİR", "KI\u0307R", "kir"], "kir", [1, 2, 3]),
        (TURKISH | FOLDED, ["Işık hızı"], "isik", [0]),
        (TURKISH | {"stopwords": True}, ["kitap"], "BAZI kitap", [0]),
        ({"language": "irish"}, ["ár nAthair", "ár n-athair"], "athair", [0, 1]),
        ({"language": "greek"}, ["ΟΔΟΣ"], "οδός", [0]),
        (PORTUGUESE, ["A informação", "As informações", "informacao"], "informação", [0, 1, 2]),
        (PORTUGUESE, ["A informação", "A formação"], "informacao", [0]),
        (ENGLISH | FOLDED, ["résumés", "resumes"], "resume", [0, 1]),
        ({"language": "fr", "stopwords": True} | FOLDED, ["du maïs", "mais non"], "maïs", [0]),
        (FOLDED, ["أحمد هنا", "احمـــد", "محمد"], "احمد", [0, 1]),
        (FOLDED, ["إسلام", "آسلام", "ٱسلام"], "اسلام", [0, 1, 2]),
        (FOLDED, ["مدرسة مصطفى"], "مدرسه", [0]),
        (FOLDED, ["مدرسة مصطفى"], "مصطفي", [0]),
        (FOLDED, ["کتاب"], "كتاب", [0]),
    ],
)
def test_search_and_filters_find_a_word_however_it_is_written(api, settings, stored, query, found):
    texts = Texts(api, stored, settings)
    assert sorted(texts.ranked(query)) == texts.passing("$text", query) == found


@pytest.mark.parametrize(
    ("settings", "stored", "phrase", "found"),
    [
        (ENGLISH, ["no fracture seen", "fracture seen", "no fractures"], "no fracture", [0, 2]),
        (ENGLISH, ["to be or not to be", "not to be"], "to be or not", [0]),
        (ENGLISH, ["flight to Paris", "flight from Paris", "flight Paris"], "flight paris", [2]),
        ({}, ["a node.js app", "node js app", "js node app"], "node js app", [0, 1]),
        ({}, ["I ❤\ufe0f NY", "I NY"], "i ❤ ny", [0]),
        ({}, ["Orthoplex™ runs"], "orthoplex runs", [0]),
        ({}, ["서울에서 회의를 합니다", "회의를 서울에서"], "서울에서 회의", [0]),
        (
            PORTUGUESE,
            ["informações úteis", "informacao uteis", "úteis"],
            "informação úteis",
            [0, 1],
        ),
    ],
)
def test_a_phrase_is_every_one_of_its_words_in_order(api, settings, stored, phrase, found):
    assert Texts(api, stored, settings).passing("$phrase", phrase) == found
