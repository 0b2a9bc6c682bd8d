"""What is known of each language: its Snowball stemmer and its list of stop words."""

import threading
from collections.abc import Collection
from typing import cast

import Stemmer
import stopwords

# ISO 639-1 codes, and the other names that Qdrant or the library of stop words has for a language.
OTHER_NAMES = {
    **stopwords.LANGUAGE_MAPPING,
    "ar": "arabic", "ca": "catalan", "cs": "czech", "da": "danish", "de": "german", "el": "greek",
    "en": "english", "eo": "esperanto", "es": "spanish", "et": "estonian", "eu": "basque",
    "fa": "persian", "fi": "finnish", "fr": "french", "ga": "irish", "hi": "hindi",
    "hu": "hungarian", "hy": "armenian", "id": "indonesian", "it": "italian", "ja": "japanese",
    "lt": "lithuanian", "nb": "norwegian", "ne": "nepali", "nl": "dutch", "no": "norwegian",
    "pl": "polish", "pt": "portuguese", "ro": "romanian", "ru": "russian", "sl": "slovenian",
    "sr": "serbian", "st": "sesotho", "sv": "swedish", "ta": "tamil", "tr": "turkish",
    "uk": "ukrainian", "yi": "yiddish", "zh": "chinese",
    "jp": "japanese", "slovene": "slovenian", "ukranian": "ukrainian",
}  # fmt: skip
STEMMED = frozenset(Stemmer.algorithms())
# From our name for a language to the library's.
STOPWORD_LISTS = {OTHER_NAMES.get(name, name): name for name in stopwords.languages()}
# The library has these lists as if their code pages were Latin-1: `bazý` for `bazı`.
CODE_PAGES = {"hungarian": "cp1250", "lithuanian": "cp1257", "turkish": "cp1254"}


class _Stemmers(threading.local):
    """A stemmer keeps the word that it is working on, so each thread has its own."""

    def __init__(self) -> None:
        self.by_language: dict[str, Stemmer.Stemmer] = {}


_stemmers = _Stemmers()


def language_named(name: object, known: Collection[str], lacking: str) -> str:
    """The usual name of a language. Raises ValueError, about what it is `lacking`, if unknown."""
    if not isinstance(name, str):
        raise ValueError('a language is a name or a code, such as "english" or "en"')
    language: str = OTHER_NAMES.get(name.lower(), name.lower())
    if language not in known:
        choices = ", ".join(sorted(known))
        raise ValueError(f"there is no {lacking} for {name[:40]!r}; there is one for {choices}")
    return language


def stems(language: str, words: list[str]) -> list[str]:
    stemmer = _stemmers.by_language.get(language)
    if stemmer is None:  # without its cache, which costs as much as it saves
        stemmer = _stemmers.by_language[language] = Stemmer.Stemmer(language, 0)
    return cast(list[str], stemmer.stemWords(words))


def stopwords_of(language: str) -> list[str]:
    return cast(list[str], stopwords.get_stopwords(STOPWORD_LISTS[language]))


def respelt(stopword: str, language: str) -> str:
    """One of `stopwords_of` the language, with the letters that it should have."""
    page = CODE_PAGES.get(language)
    return stopword.encode("latin-1").decode(page) if page else stopword
