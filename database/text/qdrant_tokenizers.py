"""Qdrant's tokenizers, which its API cuts text with.

Words are found and folded, stop words are dropped, the rest are stemmed, and then those of the
wrong length are dropped. A run of a script without spaces passes through whole. For a filter each
of its characters is a token. For BM25 each character and each pair of neighbours is a term.
"""

import re
import sys
import unicodedata
from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import cast

import regex

from .languages import stems
from .letters import (
    ASCII_TERMS,
    CHARACTER,
    INVISIBLE,
    LETTER,
    UNSPACED,
    case_folded,
    spaced,
    without_accents,
)

Word = str | list[str]  # the list is a run of an unspaced script, one item a character

TOKENIZERS = ("word", "whitespace", "prefix", "multilingual", "code")
LONGEST_PREFIX = 64  # characters; all the prefixes of a word take the square of its length

ASCII_WORD = re.compile(r"[A-Za-z0-9]+")
WORD_OR_RUN = regex.compile(
    rf"({LETTER}[{LETTER}\p{{M}}]*+)|((?:[{UNSPACED}--{LETTER}]\p{{M}}*+)++)", regex.V1
)
IGNORED = regex.compile(INVISIBLE + "+", regex.V1)
SEPARATOR = regex.compile(r"[^\p{L}\p{N}\p{M}]+")

IDENTIFIER = regex.compile(r"[\p{L}\p{N}\p{M}_]+")
# In snake_case, in camelCase, and after an acronym: HTTP|Server, but not UR|Ls.
BETWEEN_PARTS = regex.compile(
    r"_+|(?<=\P{Lu})(?=\p{Lu})|(?<=\p{Lu})(?=\p{Lu}(?!s(?!\p{Ll}))\p{Ll})"
)


class QdrantTokenizer:
    """`Analyser` says what each method gives."""

    def __init__(
        self,
        tokenizer: str,
        language: str | None,
        stopwords: Iterable[str],
        fold_accents: bool,
        lowercase: bool,
        lengths: tuple[int | None, int | None],
    ) -> None:
        self._tokenizer, self._language = tokenizer, language
        self._lowercase, self._folds = lowercase, fold_accents
        self._shortest, self._longest = lengths[0] or 1, lengths[1] or sys.maxsize
        self.stopped = frozenset(_normalised(word, lowercase, fold_accents) for word in stopwords)
        self._keeps_words = not (language or self.stopped or any(lengths))

    def stored_forms(self, texts: list[str]) -> list[str]:
        return [*map(self._stored_form, texts)]

    def terms_in(self, form: str) -> tuple[list[str], bool]:
        """A character of a run that is a stop word is no term, nor is a very long prefix."""
        tokens = form.strip(" ").split(" ")
        longest = LONGEST_PREFIX if self._tokenizer == "prefix" else None
        terms = [token[:longest] for token in tokens if token not in self.stopped]
        return terms, len(tokens) == 1 and terms == tokens

    def _stored_form(self, text: str) -> str:
        """Two spaces lie before each whole name of code, so no phrase runs into one."""
        found = self._words(text)
        form = spaced(cast(list[str], found) if text.isascii() else _tokens(found))
        return form + "".join(spaced([name]) for name in self._whole_names(text))

    def query_forms(self, text: str, phrase: bool) -> set[frozenset[str]]:
        """There is at most one set."""
        found = self._words(text, in_query=not phrase)
        wanted = [found] if phrase else [[word] for word in found]
        return {frozenset(map(self._form, wanted))} if found else set()

    def terms(self, text: str, in_query: bool) -> list[str]:
        """With the `prefix` tokenizer, a stored word has a term for each of its beginnings."""
        found = self._words(text, in_query)
        if self._tokenizer == "prefix" and in_query:
            found = [word[:LONGEST_PREFIX] if isinstance(word, str) else word for word in found]
        elif self._tokenizer == "prefix":
            found = [part for word in found for part in self._prefixes(word)]
        return self._terms(text, found) + self._whole_names(text)

    def term_lines(self, texts: list[str], line_of: Callable[[str], bytes]) -> list[bytes]:
        """ASCII whose words stay as they are takes a short way."""
        plain = (
            self._tokenizer in ("word", "multilingual") and self._lowercase and self._keeps_words
        )
        return [
            text.encode().translate(ASCII_TERMS) if plain and text.isascii() else line_of(text)
            for text in texts
        ]

    def _words(self, text: str, in_query: bool = False) -> list[Word]:
        found: list[Word]
        if self._tokenizer == "whitespace":
            found = [*_normalised(text, self._lowercase, self._folds).split()]
        else:
            if self._tokenizer == "code":
                text = " ".join(part for parts in _identifiers(text) for part in parts)
            found = _find_words(text, self._lowercase, self._folds)
        return self._kept(found, in_query)

    def _whole_names(self, text: str) -> list[str]:
        """In code, each name of several parts as one more word: `getusername`."""
        if self._tokenizer != "code":
            return []
        names = ["".join(parts) for parts in _identifiers(text) if len(parts) > 1]
        found = _find_words(" ".join(names), self._lowercase, self._folds)
        return [word for word in self._kept(found, in_query=False) if isinstance(word, str)]

    def _kept(self, found: list[Word], in_query: bool) -> list[Word]:
        if self._keeps_words:
            return found
        by_prefix = self._tokenizer == "prefix"
        # "the" may be the start of "theory", so a query for prefixes keeps its stop words.
        if not (by_prefix and in_query) and (stopped := self.stopped):
            found = [word for word in found if isinstance(word, list) or word not in stopped]
        if self._language:
            stemmed = iter(self._stems(self._language, [w for w in found if isinstance(w, str)]))
            found = [next(stemmed) if isinstance(word, str) else word for word in found]
        shortest, longest = self._shortest, self._longest
        if by_prefix:
            found = [word[:longest] if isinstance(word, str) else word for word in found]
        return [w for w in found if isinstance(w, list) or shortest <= len(w) <= longest]

    def _stems(self, language: str, words: list[str]) -> list[str]:
        return stems(language, words)

    def _form(self, found: list[Word]) -> str:
        form = spaced(_tokens(found))
        # Without the last space, it is found in every word that starts so.
        return form[:-1] if self._tokenizer == "prefix" and isinstance(found[-1], str) else form

    def _prefixes(self, word: Word) -> list[Word]:
        if isinstance(word, list):
            return [word]
        longest = min(len(word), LONGEST_PREFIX)
        return [word[:length] for length in range(min(self._shortest, longest), longest + 1)]

    def _terms(self, text: str, found: list[Word]) -> list[str]:
        if text.isascii():
            return cast(list[str], found)
        terms, stopped = [], self.stopped
        for word in found:
            if isinstance(word, str):
                terms.append(word)
            else:
                pairs = map("".join, pairwise(word))
                terms += [term for term in (*word, *pairs) if term not in stopped]
        return terms


def _tokens(found: list[Word]) -> list[str]:
    tokens: list[str] = []
    for word in found:
        if isinstance(word, str):
            tokens.append(word)
        else:
            tokens += word
    return tokens


def _find_words(text: str, lowercase: bool, fold_accents: bool) -> list[Word]:
    if text.isascii():
        return ASCII_WORD.findall(text.lower() if lowercase else text)
    # Signs go first, or normalising would spell "™" as letters and join them to the word before.
    plain = _normalised(SEPARATOR.sub(" ", IGNORED.sub("", text)), lowercase, fold_accents)
    return [word or CHARACTER.findall(run) for word, run in WORD_OR_RUN.findall(plain)]


def _identifiers(code: str) -> list[list[str]]:
    """Each name in source code, as its parts. A number, such as 1_000 or 0xFF, is one part."""
    return [
        [name.replace("_", "")] if name[0].isdigit() else [*filter(None, BETWEEN_PARTS.split(name))]
        for name in IDENTIFIER.findall(code)
    ]


def _normalised(text: str, lowercase: bool, fold_accents: bool) -> str:
    """In Unicode's form NFKC without invisible characters, and folded as asked."""
    if text.isascii():
        return text.lower() if lowercase else text
    text = IGNORED.sub("", text)
    text = case_folded(text) if lowercase else unicodedata.normalize("NFKC", text)
    return without_accents(text) if fold_accents else text
