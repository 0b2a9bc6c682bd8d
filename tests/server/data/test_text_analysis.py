"""What counts as a word, in any script."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import given
from hypothesis import strategies as st

from orthoplex.server.data.text.analysis import LONGEST_PREFIX, TOKENIZERS, Analyser
from orthoplex.server.data.text.languages import OTHER_NAMES, STEMMED, STOPWORD_LISTS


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
def test_tokens(text, expected):
    assert Analyser().stored_form(text) == f" {expected} "


def test_a_run_of_an_unspaced_script_is_one_word_of_many_tokens():
    assert Analyser().query_forms("向量，数据库 db") == [" 向 量 ", " 数 据 库 ", " db "]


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
        ({"fold_accents": True}, "नमस्ते தமிழ் ที่ デ 한국", "नमस्ते தமிழ் ที่ デ 한국"),
        ({"tokenizer": "whitespace"}, "Hello, C++\n数据库!", "hello, c++ 数据库!"),
        ({"tokenizer": "prefix", "max_token_len": 4}, "hello, мир!", "h he hel hell м ми мир"),
        ({"tokenizer": "prefix", "min_token_len": 3}, "an apple", "app appl apple"),
        ({"tokenizer": "code"}, "XMLParser(x86_64)", "xml parser x86 64 xmlparser x8664"),
        ({"tokenizer": "code"}, "__listIDs = 1_000 + 0xFF", "list ids 1000 0xff listids"),
        ({"min_token_len": 2, "max_token_len": 3}, "a an ант ants 数", "an ант 数"),
    ],
)
def test_terms(settings, text, expected):
    assert Analyser.of(settings).terms(text) == expected.split()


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
    rules = Analyser.of(settings)
    assert (
        rules.phrase_form(phrase) in rules.stored_form("Quick foxes of Paris, 数据库")
    ) == matches


def test_a_phrase_without_words_has_no_form():
    assert analyser(stopwords=["the"]).phrase_form("the ...") == ""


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
    by_form = [form in rules.stored_form(text) for form in rules.query_forms(query)]
    terms = rules.query_terms(query)
    if rules.tokenizer == "code":  # whole names come last, and only a ranking looks them up
        terms = terms[: len(by_form)]
    assert by_form == [term in rules.terms(text) for term in terms]


@given(SETTINGS, st.text() | st.text(st.characters(codec="ascii")))
def test_a_line_of_terms_holds_the_terms(settings, text):
    rules = Analyser.of(settings)
    (line,) = rules.term_lines([text])
    assert [term.decode() for term in line.split(b" ") if term] == rules.terms(text)


@given(SETTINGS)
def test_an_analyser_survives_json_and_pickling(settings):
    rules = Analyser.of(settings)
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
    assert all(analyser(language=language).terms("1234") == ["1234"] for language in STEMMED)
    prints = {analyser(stopword_languages=[name]).fingerprint() for name in STOPWORD_LISTS}
    assert len(prints) == len(STOPWORD_LISTS)


def test_threads_stem_side_by_side():
    rules, texts = analyser(language="en"), ["running " * 2000, "nationalities " * 2000] * 8
    with ThreadPoolExecutor(4) as pool:
        assert [set(terms) for terms in pool.map(rules.terms, texts)] == [{"run"}, {"nation"}] * 8
