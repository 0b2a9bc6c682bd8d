"""What counts as a word, in any script."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import given
from hypothesis import strategies as st

from orthoplex.database.text.analysis import Analyser, RememberedLines
from orthoplex.database.text.languages import OTHER_NAMES, STEMMED, STOPWORD_LISTS
from orthoplex.database.text.qdrant_tokenizers import LONGEST_PREFIX, TOKENIZERS


def analyser(**settings):
    return Analyser.of(settings)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Errno 13: can't open_file", "errno 13 can t open file"),
        ("Errno 13: can't open_file é", "errno 13 can t open file é"),
        ("नमस्ते दुनिया।", "नमस्ते दुनिया"),
        ("தமிழ் மொழி", "தமிழ் மொழி"),
        ("مَرْحَبًا بِكُمْ", "مَرْحَبًا بِكُمْ"),
        ("STRAßE ΟΔΟΣ οδος İSTANBUL", "strasse οδοσ οδοσ istanbul"),
        ("cafe\u0301 ﬁne ＡＢＣ１", "café fine abc1"),
        ("co\u00adop می\u200cروم one\u200btwo", "coop میروم one two"),
        ("Orthoplex™ 😀 x", "orthoplex x"),
        ("mʼa", "mʼa"),
        ("한국어 문장", "한국어 문장"),
        ("用Python写数据库。", "用 python 写 数 据 库"),
        ("ﾃﾞｰﾀです", "デ ー タ で す"),
        ("ที่นี่ ๑๒", "ที่ นี่ ๑๒"),
        ("\u0301 ...", ""),
    ],
)
def test_qdrants_tokens(text, expected):
    assert Analyser().with_tokenizer.stored_forms([text])[0] == f" {expected} "


def test_a_run_of_an_unspaced_script_is_one_word_of_many_tokens():
    assert Analyser().query_forms("向量，数据库 db") == {
        frozenset([" 向 量 ", " 数 据 库 ", " db "])
    }


@pytest.mark.parametrize(
    ("settings", "text", "expected"),
    [
        ({}, "数据库 db 量", "数 据 库 数据 据库 db 量"),
        ({}, "ที่นี่", "ที่ นี่ ที่นี่"),
        ({"language": "en"}, "Running runners ran 数据", "run runner ran 数 据 数据"),
        ({"language": "German"}, "Häuser Haus", "haus haus"),
        ({"language": "en", "stopwords": True}, "The computers are on fire", "comput fire"),
        ({"stopwords": ["The", "的"]}, "the end 我的", "end 我 我的"),
        ({"stopwords": ["The"], "lowercase": False}, "The the Été", "the Été"),
        ({"stopword_languages": ["fr", "english"]}, "le chat and the dog", "chat dog"),
        ({"stopwords": ["où"], "fold_accents": True}, "ou où là", "la"),
        ({"fold_accents": True}, "Crème Łódź Việt smørrebrød", "creme lodz viet smorrebrod"),
        ({"fold_accents": True}, "ёлка мой άλφα مَرْحَبًا", "елка мой αλφα مرحبا"),
        ({"fold_accents": True}, "नमस्ते தமிழ் ที่ デ 한", "नमस्ते தமிழ் ที่ デ 한"),
        ({"tokenizer": "whitespace"}, "Hello, C++\n数据库!", "hello, c++ 数据库!"),
        ({"tokenizer": "prefix", "max_token_len": 4}, "hello, мир!", "h he hel hell м ми мир"),
        ({"tokenizer": "prefix", "min_token_len": 3}, "an apple", "app appl apple"),
        ({"tokenizer": "code"}, "XMLParser(x86_64)", "xml parser x86 64 xmlparser x8664"),
        ({"tokenizer": "code"}, "__listIDs = 1_000 + 0xFF", "list ids 1000 0xff listids"),
        ({"min_token_len": 2, "max_token_len": 3}, "a an ант ants 数", "an ант 数"),
    ],
)
def test_terms(settings, text, expected):
    rules = Analyser.of(settings)
    assert rules.with_tokenizer.terms(text) == expected.split()
    assert sorted(rules.terms(text)) == sorted(expected.split())


@pytest.mark.parametrize(
    ("text", "ours", "qdrants"),
    [
        ("C++, (C#).", "c c c++ c#", "c c"),
        ("Well-known...so. It's 1/2", "well known so it s 1 2 1/2", "well known so it s 1 2"),
        ("a@b.c", "a b c a@b.c b.c", "a b c"),
        ("go 👍🏽 25°C ㎏ ©", "go 👍 25 c 👍🏽", "go 25 c"),
        ("서울에", "서 울 에 서울 울에", "서울에"),
        ("नमस्ते। می\u200cروم one\u200btwo", "नमस्ते میروم one two", "नमस्ते میروم one two"),
    ],
)
def test_each_api_has_its_own_terms(text, ours, qdrants):
    assert Analyser().terms(text) == ours.split()
    assert Analyser().with_tokenizer.terms(text) == qdrants.split()


def test_a_query_word_is_one_prefix_and_may_be_a_stop_word():
    prefixes = analyser(tokenizer="prefix", min_token_len=2, max_token_len=5, stopwords=["the"])
    assert prefixes.query_terms("a the theories") == ["the", "theor"]
    assert prefixes.terms("the") == []


def test_the_prefixes_of_a_very_long_word_are_few_and_still_find_it():
    prefixes, word = analyser(tokenizer="prefix"), "x" * 100_000
    assert len(prefixes.terms(word)) == LONGEST_PREFIX
    assert prefixes.query_terms(word) == prefixes.terms(word)[-1:]


@pytest.mark.parametrize(
    ("settings", "phrase", "matches"),
    [
        ({}, "quick foxes", True),
        ({}, "foxes quick", False),
        ({}, "quick fox", False),
        ({}, "据库", True),
        ({}, "数库", False),
        ({"language": "en"}, "quick fox", True),
        ({"stopwords": ["of", "a"]}, "foxes a Paris", True),
        ({"lowercase": False}, "paris", False),
        ({"tokenizer": "prefix"}, "quick fo", True),
        ({"tokenizer": "prefix"}, "qui foxes", False),
        ({"tokenizer": "whitespace"}, "paris", False),
        ({"tokenizer": "whitespace"}, "of paris,", True),
    ],
)
def test_phrases(settings, phrase, matches):
    for rules in (Analyser.of(settings), Analyser.of(settings).with_tokenizer):
        ((form,),) = rules.query_forms(phrase, phrase=True)
        assert (form in rules.stored_forms(["Quick foxes of Paris, 数据库"])[0]) == matches


def test_a_phrase_without_words_has_no_form():
    assert not Analyser().query_forms("...", phrase=True)
    assert not analyser(tokenizer="word", stopwords=["the"]).query_forms("the ...", phrase=True)


SETTINGS = st.fixed_dictionaries(
    {},
    optional={
        "language": st.just("en"),
        "stopwords": st.just(["a", "ab"]),
        "fold_accents": st.booleans(),
        "tokenizer": st.sampled_from(TOKENIZERS),
        "lowercase": st.booleans(),
        "min_token_len": st.integers(0, 2),
        "max_token_len": st.integers(2, 4),
    },
)


@given(SETTINGS, st.text("abAés ,", max_size=20), st.text("abAés ,", max_size=8))
def test_a_filter_matches_the_words_that_keyword_search_finds(settings, text, query):
    rules = Analyser.of(settings)
    stored, terms = rules.stored_forms([text])[0], rules.terms(text)
    for word in query.replace(",", " ").split():
        forms = {form for spelling in rules.query_forms(word) for form in spelling}
        wanted = rules.query_terms(word)
        if rules.tokenizer == "code":  # only a ranking looks up the whole name
            wanted = [term for term in wanted if f" {term} " in forms]
        assert any(form in stored for form in forms) == any(term in terms for term in wanted)


SIGNED = st.text("aB1 \n.+#@$&_:-/,", max_size=30)


@given(st.lists(SIGNED | st.just("é.a"), max_size=4))
def test_the_short_ways_for_ascii_give_what_other_text_gets(texts):
    rules = Analyser()
    for text, line in zip(texts, rules.term_lines(texts), strict=True):
        assert line.decode().split() == rules.terms(text) == rules.terms(text + " —")


@given(st.lists(SIGNED, max_size=4))
def test_the_short_way_for_ascii_gives_the_form_that_other_text_gets(texts):
    assert Analyser().stored_forms(texts) == Analyser().stored_forms([t + " —" for t in texts])


@given(SETTINGS, SIGNED | st.text("aé1.+ 서울数👍🏽🇩\u200d\ufe0f\u20e3#") | st.text())
def test_a_text_matches_itself(settings, text):
    rules = Analyser.of(settings)
    spellings = rules.query_forms(text, phrase=True)
    assert all(form in rules.stored_forms([text])[0] for forms in spellings for form in forms)


@given(SETTINGS, st.text() | st.text(st.characters(codec="ascii")))
def test_a_line_of_terms_holds_the_terms(settings, text):
    rules = Analyser.of(settings)
    (line,) = rules.term_lines([text])
    assert [term.decode() for term in line.split(b" ") if term] == rules.terms(text)


@given(SETTINGS, st.lists(st.text(max_size=4) | SIGNED | st.sampled_from("\u0301\u200d👩東서\n")))
def test_remembered_words_give_the_terms_of_the_whole_text(settings, parts):
    rules, text = Analyser.of(settings), " ".join(parts * 2)
    terms = filter(None, RememberedLines(rules)(text).decode().split(" "))
    assert sorted(terms) == sorted(rules.terms(text))


@given(SETTINGS)
def test_an_analyser_survives_json_and_pickling(settings):
    rules = Analyser.of(settings)
    assert Analyser.of(rules.unstemmed.settings) == rules.unstemmed
    copies = Analyser.of(json.loads(json.dumps(rules.settings))), pickle.loads(pickle.dumps(rules))
    assert {rules, *copies} == {rules}


def test_settings_leave_out_the_defaults():
    given = analyser(language="EN", lowercase=True, stopwords=[], min_token_len=None)
    assert given.settings == {"language": "english"}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"stem": True}, "'stem' is not one of the settings"),
        ({"language": "klingon"}, "no stemmer for 'klingon'; there is one for arabic"),
        ({"language": 1}, "a name or a code"),
        ({"stopwords": True}, "only with a language"),
        ({"stopwords": True, "language": "tamil"}, "no list of stop words for 'tamil'"),
        ({"stopwords": "the"}, "a list of words"),
        ({"stopwords": [1]}, "a list of words"),
        ({"stopwords": ["a"] * 10_001}, "at most 10,000"),
        ({"stopword_languages": "en"}, "a list of languages"),
        ({"tokenizer": "ngram"}, "one of word, whitespace"),
        ({"lowercase": 1}, "true or false"),
        ({"min_token_len": True}, "a whole number"),
        ({"max_token_len": 0}, "1 or more"),
        ({"min_token_len": 3, "max_token_len": 2}, "must not be more"),
    ],
)
def test_bad_settings_are_explained(settings, message):
    with pytest.raises(ValueError, match=message):
        Analyser.of(settings)


def test_every_language_has_a_code_and_works():
    assert STEMMED - set(OTHER_NAMES.values()) == {"porter", "dutch_porter"}
    assert all(
        analyser(language=language).terms("1234 🚀") == ["1234", "🚀"] for language in STEMMED
    )
    prints = {analyser(stopword_languages=[name]).fingerprint() for name in STOPWORD_LISTS}
    assert len(prints) == len(STOPWORD_LISTS)


def test_threads_stem_side_by_side():
    rules, texts = analyser(language="en"), ["running " * 2000, "nationalities " * 2000] * 8
    with ThreadPoolExecutor(4) as pool:
        assert [set(terms) for terms in pool.map(rules.terms, texts)] == [{"run"}, {"nation"}] * 8
