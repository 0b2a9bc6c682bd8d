"""Turns text into what filters and keyword search compare, alike in metadata and in a request.

Words are found and normalised, stop words are dropped, the rest are stemmed, and then those of the
wrong length are dropped. A run of a script without spaces passes through whole. For a filter each
of its characters is a token, so that a run matches where the same run stands in the text. For BM25
each character and each pair of neighbours is a term.
"""

import sys
import unicodedata
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from functools import cache, lru_cache
from importlib.metadata import version
from itertools import pairwise
from typing import Any, cast

from .languages import STEMMED, STOPWORD_LISTS, language_named, stems, stopwords_of
from .words import Word, find_words, identifiers, normalised

RULES = 1  # raise it when any text gets other terms, so that saved text indexes are built again
TOKENIZERS = ("word", "whitespace", "prefix", "multilingual", "code")  # Qdrant's
LONGEST_PREFIX = 64  # characters; all the prefixes of a word take the square of its length
MAX_STOPWORDS = 10_000  # five times the longest lists that are published
KEPT_STOPWORD_SETS = 256  # analysers whose stop words stay normalised; more than a server uses

# Makes ASCII letters small and turns every other byte but a digit into a space.
ASCII_TERMS = bytes(c if bytes([c]).isalnum() else 32 for c in range(256)).lower()


@dataclass(frozen=True, slots=True)
class Analyser:
    """How the text of one field is cut into words. `of` makes one from a user's settings."""

    language: str | None = None  # of the stemmer
    stopwords: frozenset[str] | bool = False  # True: the list of `language`
    stopword_languages: frozenset[str] = frozenset()
    fold_accents: bool = False
    tokenizer: str = "word"
    lowercase: bool = True
    min_token_len: int | None = None
    max_token_len: int | None = None

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> "Analyser":
        """Raises ValueError, with a sentence for the user. A null is a setting left out."""
        names = [field.name for field in fields(cls)]
        for name in settings:
            if name not in names:
                raise ValueError(f"{name[:40]!r} is not one of the settings: {', '.join(names)}")
        analyser = cls(**{n: _checked(n, v) for n, v in settings.items() if v is not None})
        if analyser.stopwords is True:
            if analyser.language is None:
                raise ValueError("stopwords can be true only with a language, whose list it means")
            language_named(analyser.language, STOPWORD_LISTS, "list of stop words")
        if analyser._shortest > analyser._longest:
            raise ValueError("min_token_len must not be more than max_token_len")
        return analyser

    @property
    def settings(self) -> dict[str, Any]:
        """What differs from the default, as the JSON that `of` takes."""
        return {
            field.name: sorted(value) if isinstance(value, frozenset) else value
            for field in fields(self)
            if (value := getattr(self, field.name)) != field.default
        }

    def stored_form(self, text: str) -> str:
        """A stored text as filters hold it. A form of a query matches if it is a substring."""
        found = self._words(text)
        form = spaced(cast(list[str], found) if text.isascii() else _tokens(found))
        # Two spaces lie before each whole name, so no phrase runs into one.
        return form + "".join(spaced([name]) for name in self._whole_names(text))

    def query_forms(self, text: str) -> list[str]:
        """The form of each word of a query."""
        return [self._form([word]) for word in self._words(text, in_query=True)]

    def phrase_form(self, text: str) -> str:
        """The form of these words side by side and in order; "" if there are none."""
        found = self._words(text)
        return self._form(found) if found else ""

    def terms(self, text: str) -> list[str]:
        """What BM25 counts in a stored text. No term is empty or holds a space."""
        found = self._words(text)
        if self.tokenizer == "prefix":
            found = [part for word in found for part in self._prefixes(word)]
        return self._terms(text, found) + self._whole_names(text)

    def query_terms(self, text: str) -> list[str]:
        """What BM25 looks up for a query. A term that is repeated counts each time."""
        found = self._words(text, in_query=True)
        if self.tokenizer == "prefix":
            found = [word[:LONGEST_PREFIX] if isinstance(word, str) else word for word in found]
        return self._terms(text, found) + self._whole_names(text)

    def term_lines(self, texts: list[str]) -> list[bytes]:
        """The `terms` of each text in UTF-8, with one space or more between them."""
        plain = self.tokenizer in ("word", "multilingual") and self.lowercase and self._keeps_words
        return [
            text.encode().translate(ASCII_TERMS)
            if plain and text.isascii()
            else " ".join(self.terms(text)).encode()
            for text in texts
        ]

    def fingerprint(self) -> str:
        """Differs between installations in which this analyser may give other terms."""
        stopped = zlib.crc32(" ".join(sorted(_stopword_set(self))).encode())
        stemmer = _version("PyStemmer") if self.language else ""
        return f"{RULES} {unicodedata.unidata_version} {_version('regex')} {stemmer} {stopped}"

    @property
    def _shortest(self) -> int:
        return self.min_token_len or 1

    @property
    def _longest(self) -> int:
        return self.max_token_len or sys.maxsize

    @property
    def _keeps_words(self) -> bool:
        """Whether every word that is found is kept as it is."""
        stops = self.stopwords or self.stopword_languages
        return not (self.language or stops or self.min_token_len or self.max_token_len)

    def _words(self, text: str, in_query: bool = False) -> list[Word]:
        found: list[Word]
        if self.tokenizer == "whitespace":
            found = [*normalised(text, self.lowercase, self.fold_accents).split()]
        else:
            if self.tokenizer == "code":
                text = " ".join(part for parts in identifiers(text) for part in parts)
            found = find_words(text, self.lowercase, self.fold_accents)
        return self._kept(found, in_query)

    def _whole_names(self, text: str) -> list[str]:
        """In code, each name of several parts as one more word: `getusername`."""
        if self.tokenizer != "code":
            return []
        names = ["".join(parts) for parts in identifiers(text) if len(parts) > 1]
        found = find_words(" ".join(names), self.lowercase, self.fold_accents)
        return [word for word in self._kept(found, in_query=False) if isinstance(word, str)]

    def _kept(self, found: list[Word], in_query: bool) -> list[Word]:
        if self._keeps_words:
            return found
        by_prefix = self.tokenizer == "prefix"
        # "the" may be the start of "theory", so a query for prefixes keeps its stop words.
        if not (by_prefix and in_query) and (stopped := _stopword_set(self)):
            found = [word for word in found if isinstance(word, list) or word not in stopped]
        if self.language:
            stemmed = iter(stems(self.language, [word for word in found if isinstance(word, str)]))
            found = [next(stemmed) if isinstance(word, str) else word for word in found]
        shortest, longest = self._shortest, self._longest
        if by_prefix:
            found = [word[:longest] if isinstance(word, str) else word for word in found]
        return [w for w in found if isinstance(w, list) or shortest <= len(w) <= longest]

    def _form(self, found: list[Word]) -> str:
        form = spaced(_tokens(found))
        # Without the last space, it is found in every word that starts so.
        return form[:-1] if self.tokenizer == "prefix" and isinstance(found[-1], str) else form

    def _prefixes(self, word: Word) -> list[Word]:
        if isinstance(word, list):
            return [word]
        longest = min(len(word), LONGEST_PREFIX)
        return [word[:length] for length in range(min(self._shortest, longest), longest + 1)]

    def _terms(self, text: str, found: list[Word]) -> list[str]:
        if text.isascii():
            return cast(list[str], found)
        terms, stopped = [], _stopword_set(self)
        for word in found:
            if isinstance(word, str):
                terms.append(word)
            else:
                pairs = map("".join, pairwise(word))
                terms += [term for term in (*word, *pairs) if term not in stopped]
        return terms


def words(text: str) -> Iterator[list[str]]:
    """Each word as its tokens: one, or for a run of an unspaced script one a character."""
    return (_tokens([word]) for word in find_words(text, lowercase=True, fold_accents=False))


def tokens(text: str) -> list[str]:
    """The tokens of all its words, in order."""
    return _tokens(find_words(text, lowercase=True, fold_accents=False))


def spaced(tokens: list[str]) -> str:
    """Each token between spaces: ' to be '.

    So a word or a phrase is in a text exactly when this form of it is in this form of the text.
    """
    return f" {' '.join(tokens)} "


def _tokens(found: list[Word]) -> list[str]:
    tokens: list[str] = []
    for word in found:
        if isinstance(word, str):
            tokens.append(word)
        else:
            tokens += word
    return tokens


@lru_cache(KEPT_STOPWORD_SETS)
def _stopword_set(analyser: Analyser) -> frozenset[str]:
    languages = set(analyser.stopword_languages)
    if analyser.stopwords is True and analyser.language:
        languages.add(analyser.language)
    listed = [word for language in languages for word in stopwords_of(language)]
    if not isinstance(analyser.stopwords, bool):
        listed += analyser.stopwords
    return frozenset(normalised(w, analyser.lowercase, analyser.fold_accents) for w in listed)


@cache
def _version(package: str) -> str:
    return version(package)


def _checked(name: str, value: object) -> Any:
    """The value of one setting as an Analyser holds it."""
    match name, value:
        case "language", _:
            return language_named(value, STEMMED, "stemmer")
        case "stopwords" | "fold_accents" | "lowercase", bool():
            return value
        case "stopwords", [*listed] if all(isinstance(word, str) for word in listed):
            if len(listed) > MAX_STOPWORDS:
                raise ValueError(f"stopwords can list at most {MAX_STOPWORDS:,} words")
            return frozenset(listed) or False
        case "stopword_languages", [*names]:
            return frozenset(language_named(n, STOPWORD_LISTS, "list of stop words") for n in names)
        case "tokenizer", str() if value in TOKENIZERS:
            return value
        case "min_token_len", int(length) if type(value) is int and length >= 0:
            return length or None
        case "max_token_len", int(length) if type(value) is int and length >= 1:
            return length
    wanted = {
        "stopwords": "a list of words, or true for the list of the language",
        "stopword_languages": "a list of languages",
        "tokenizer": f"one of {', '.join(TOKENIZERS)}",
        "min_token_len": "a whole number, 0 or more",
        "max_token_len": "a whole number, 1 or more",
    }
    raise ValueError(f"{name} must be {wanted.get(name, 'true or false')}")
