"""A field's text settings, which turn its texts and the words of a request into what is compared.

The work is done by our own API's rules, or by one of Qdrant's tokenizers.
"""

import sys
import unicodedata
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cache, lru_cache
from importlib.metadata import version
from typing import Any

from .languages import STEMMED, STOPWORD_LISTS, language_named, respelt, stopwords_of
from .qdrant_tokenizers import TOKENIZERS, QdrantTokenizer
from .word_rules import WordRules

RULES = 2  # raise it when any text gets other terms, so that saved text indexes are built again
MAX_STOPWORDS = 10_000  # five times the longest lists that are published
MOST_REMEMBERED, LONGEST_REMEMBERED = 1 << 17, 48  # words, and bytes each: some 20 MB at most
KEPT_RULES = 256  # analysers whose stop words stay normalised; more than a server uses


@dataclass(frozen=True, slots=True)
class Analyser:
    """How the text of one field is cut into words. `of` makes one from a user's settings."""

    language: str | None = None  # of the stemmer
    stopwords: frozenset[str] | bool = False  # True: the list of `language`
    stopword_languages: frozenset[str] = frozenset()
    fold_accents: bool = False
    tokenizer: str | None = None  # one of Qdrant's, which the next three need; None: our own rules
    lowercase: bool = True
    min_token_len: int | None = None
    max_token_len: int | None = None
    stems: bool = True  # False keeps only the rules of case, and the stop words, of `language`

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
        if (analyser.min_token_len or 1) > (analyser.max_token_len or sys.maxsize):
            raise ValueError("min_token_len must not be more than max_token_len")
        needs_tokenizer = analyser.min_token_len or analyser.max_token_len or not analyser.lowercase
        return analyser.with_tokenizer if needs_tokenizer else analyser

    @property
    def settings(self) -> dict[str, Any]:
        """What differs from the default, as the JSON that `of` takes."""
        return {
            field.name: sorted(value) if isinstance(value, frozenset) else value
            for field in fields(self)
            if (value := getattr(self, field.name)) != field.default
        }

    @property
    def with_tokenizer(self) -> "Analyser":
        """The same settings with one of Qdrant's tokenizers: its default, if there is none."""
        return self if self.tokenizer else replace(self, tokenizer="word")

    @property
    def keeping_stopwords(self) -> "Analyser":
        if not (self.stopwords or self.stopword_languages):
            return self
        return replace(self, stopwords=False, stopword_languages=frozenset())

    @property
    def unstemmed(self) -> "Analyser":
        return _unstemmed(self, self.fold_accents) if self.language else self

    @property
    def as_written(self) -> "Analyser":
        """Its terms are words that give their own terms when this one is asked again."""
        return _unstemmed(self, False) if self.language else self

    def stored_forms(self, texts: list[str]) -> list[str]:
        """Stored texts as filters hold them. A form of a query matches if it is a substring."""
        return _rules(self).stored_forms(texts)

    def terms_in(self, form: str) -> tuple[list[str], bool]:
        """`terms` that every text with a query's form has, and whether no other text has them."""
        return _rules(self).terms_in(form)

    def query_forms(self, text: str, phrase: bool = False) -> set[frozenset[str]]:
        """For each way to spell a query, the form of each of its words, or one for the phrase."""
        return _rules(self).query_forms(text, phrase)

    def terms(self, text: str) -> list[str]:
        """What BM25 counts in a stored text. No term is empty or holds a space."""
        return _rules(self).terms(text, in_query=False)

    def query_terms(self, text: str) -> list[str]:
        """What BM25 looks up for a query. A term that is repeated counts each time."""
        return _rules(self).terms(text, in_query=True)

    def term_line(self, text: str) -> bytes:
        return " ".join(self.terms(text)).encode()

    def term_lines(
        self, texts: list[str], remembered: "RememberedLines | None" = None
    ) -> list[bytes]:
        """The `terms` of each text in UTF-8, in any order, with one space or more between them."""
        return _rules(self).term_lines(texts, self.term_line if remembered is None else remembered)

    def fingerprint(self) -> str:
        """Differs between installations in which this analyser may give other terms."""
        stopped = zlib.crc32(" ".join(sorted(_rules(self).stopped)).encode())
        stemmer = _version("PyStemmer") if self.language else ""
        return f"{RULES} {unicodedata.unidata_version} {_version('regex')} {stemmer} {stopped}"


class RememberedLines(dict[bytes, bytes]):
    """Gives `term_line` several times as fast for many texts, since words repeat.

    No term reaches across a space, so it keeps the terms of whatever has stood between two.
    """

    def __init__(self, analyser: Analyser) -> None:
        self._analyser = analyser

    def __call__(self, text: str) -> bytes:
        return b" ".join(map(self.__getitem__, text.encode().split()))

    def __missing__(self, chunk: bytes) -> bytes:
        line = self._analyser.term_line(chunk.decode())
        if len(chunk) <= LONGEST_REMEMBERED and len(self) < MOST_REMEMBERED:
            self[chunk] = line
        return line


@lru_cache(KEPT_RULES)
def _unstemmed(analyser: Analyser, fold_accents: bool) -> Analyser:
    return replace(analyser, stems=False, fold_accents=fold_accents)


@lru_cache(KEPT_RULES)
def _rules(analyser: Analyser) -> WordRules | QdrantTokenizer:
    language, folds = analyser.language, analyser.fold_accents
    lists = set(analyser.stopword_languages)
    if analyser.stopwords is True and language:
        lists.add(language)
    stopped = [] if isinstance(analyser.stopwords, bool) else [*analyser.stopwords]
    if analyser.tokenizer is None:
        stopped += [respelt(word, name) for name in lists for word in stopwords_of(name)]
        return WordRules(language, analyser.stems, stopped, folds)
    stopped += [word for name in lists for word in stopwords_of(name)]
    lengths = analyser.min_token_len, analyser.max_token_len
    stemmer = language if analyser.stems else None
    return QdrantTokenizer(analyser.tokenizer, stemmer, stopped, folds, analyser.lowercase, lengths)


@cache
def _version(package: str) -> str:
    return version(package)


def _checked(name: str, value: object) -> Any:
    match name, value:
        case "language", _:
            return language_named(value, STEMMED, "stemmer")
        case "stopwords" | "fold_accents" | "lowercase" | "stems", bool():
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
