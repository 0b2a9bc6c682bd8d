"""How our own API makes the words of a text into terms for BM25, and into forms for filters.

Stop words are dropped, the rest are stemmed, and then accents are folded. A stemmer may cut a word
otherwise when it is typed without its accents, so with folding a word has that stem too.
"""

from collections.abc import Callable, Iterable
from itertools import pairwise

from .languages import stems
from .letters import ASCII_TERMS, spaced
from .words import Name, Run, Word, ascii_names, find_words, folded, lowered, with_inner_names

GAP = ""  # the token between two Korean words, so that neither's syllables run into the other


class WordRules:
    """`Analyser` says what each method gives."""

    def __init__(
        self, language: str | None, has_stems: bool, stopwords: Iterable[str], fold_accents: bool
    ) -> None:
        self._language, self._folds = language, fold_accents
        self._stemmer = language if has_stems else None
        listed = {lowered(word, language) for word in stopwords}
        self.stopped = frozenset(listed | set(map(folded, listed)) if fold_accents else listed)
        # A name's form keeps the stop words among its parts, and its terms do not.
        self._in_forms_only = self.stopped.union(*self._spellings([*self.stopped]))

    def stored_forms(self, texts: list[str]) -> list[str]:
        """ASCII with no name, whose words stay as they are, takes a short way."""
        if self._language or self.stopped:
            return [*map(self._stored_form, texts)]
        short = [text.encode() if text.isascii() else b"" for text in texts]
        for place, _ in ascii_names(short):
            short[place] = b""
        return [
            spaced(raw.translate(ASCII_TERMS).decode().split()) if raw else self._stored_form(text)
            for raw, text in zip(short, texts, strict=True)
        ]

    def terms_in(self, form: str) -> tuple[list[str], bool]:
        """The signs of a name are no terms."""
        tokens = form[1:-1].split(" ")
        words = [token for token in tokens if token[:1].isalnum() or (token and len(tokens) == 1)]
        terms = [word for word in words if word not in self._in_forms_only]
        return terms, len(tokens) == len(terms) == 1

    def _stored_form(self, text: str) -> str:
        """The words with each name as its parts, and if there is a name, again with its signs."""
        words = self._words(text)
        forms = self._forms(words, signs=False)
        if Name in map(type, words):
            forms += self._forms(words, signs=True)
        return "\n".join(dict.fromkeys(forms))

    def query_forms(self, text: str, phrase: bool) -> set[frozenset[str]]:
        """A name must stand in the text with its signs."""
        words = self._words(text)
        wanted = [words] if phrase and words else [[word] for word in words]
        forms = [self._forms(each, signs=True) for each in wanted]
        return set(map(frozenset, zip(*forms, strict=True)))

    def terms(self, text: str, in_query: bool) -> list[str]:
        """A name is a term, as is each part. So is each character of a run, and each pair."""
        words: list[str] = []
        unstemmed: list[str] = []
        for word in self._words(text):
            if isinstance(word, str):
                words.append(word)
            elif isinstance(word, Name):
                words += self._kept(word.parts)
                unstemmed += with_inner_names(word.whole)
            else:
                pairs = [*map("".join, pairwise(word.characters))]
                # One syllable of a Korean word says too little about it.
                singles = [] if in_query and pairs and word.is_korean else word.characters
                unstemmed += self._kept(singles + pairs)
        terms, *others = self._spellings(words)
        for other in others:
            terms = terms + [stem for stem, term in zip(other, terms, strict=True) if stem != term]
        return terms + ([*map(folded, unstemmed)] if self._folds else unstemmed)

    def term_lines(self, texts: list[str], line_of: Callable[[str], bytes]) -> list[bytes]:
        """ASCII whose words stay as they are takes a short way."""
        plain = not (self._language or self.stopped)
        short = [text.encode() if plain and text.isascii() else b"" for text in texts]
        lines = [
            raw.translate(ASCII_TERMS) if raw else line_of(text)
            for raw, text in zip(short, texts, strict=True)
        ]
        names: dict[int, list[str]] = {}
        for place, name in ascii_names(short):
            names.setdefault(place, [""]).extend(with_inner_names(name))
        for place, terms in names.items():
            lines[place] += " ".join(terms).encode()
        return lines

    def _words(self, text: str) -> list[Word]:
        words = find_words(lowered(text, self._language))
        if not (stopped := self.stopped):
            return words
        return [w for w in words if ("".join(w[0]) if type(w) is Run else w) not in stopped]

    def _kept(self, words: list[str]) -> list[str]:
        return [word for word in words if word not in self.stopped]

    def _spellings(self, words: list[str]) -> list[list[str]]:
        """The words as they are compared: in one list, or in two if they are stemmed and folded."""
        stemmed = self._stems(words)
        if not self._folds:
            return [stemmed]
        if "".join(words).isascii():
            return [stemmed] * (2 if self._stemmer else 1)
        unaccented = [self._stems([*map(folded, words)])] if self._stemmer else []
        return [[*map(folded, each)] for each in (stemmed, *unaccented)]

    def _stems(self, words: list[str]) -> list[str]:
        if not self._stemmer:
            return words
        stemmed = stems(self._stemmer, words)
        return [s or w for s, w in zip(stemmed, words, strict=True)] if "" in stemmed else stemmed

    def _forms(self, words: list[Word], signs: bool) -> list[str]:
        """The words side by side, in each of their spellings."""
        tokens: list[str] = []
        korean_end = -1
        for word in words:
            if isinstance(word, str):
                tokens.append(word)
            elif isinstance(word, Name):
                tokens += word.pieces if signs else self._kept(word.parts)
            elif word.is_korean:
                tokens += [GAP] * (korean_end == len(tokens)) + word.characters
                korean_end = len(tokens)
            else:
                tokens += word.characters
        return [*map(spaced, self._spellings(tokens))]
