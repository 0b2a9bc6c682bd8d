"""The model `Qdrant/bm25`, which makes a sparse vector of a text.

Its vectors are stored, and may meet those that Qdrant made. So it hashes, cuts and stems words
just as Qdrant does, and not by our own rules, which may change.
"""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import mmh3
import regex
from py_rust_stemmers import SnowballStemmer

from .analysis import Analyser
from .languages import stopwords_of
from .letters import without_accents
from .qdrant_tokenizers import QdrantTokenizer, Word

# The languages of Qdrant's stemmer. Its Snowball is older than ours, and cuts some words otherwise.
STEMMED = frozenset(
    """arabic danish dutch english finnish french german greek hungarian italian norwegian
    portuguese romanian russian spanish swedish tamil turkish""".split()  # noqa: SIM905
)
WORDS = {
    "whitespace": regex.compile(r"\S+"),
    **dict.fromkeys(("word", "prefix"), regex.compile(r"[\p{Alphabetic}\p{N}]+")),
}
# How Qdrant's English stop words differ from ours. It also has both halves of each contraction.
ALSO_STOPPED = "ain ma just mightn't needn't now o should've that'll will y"
NOT_STOPPED = regex.compile(r"cannot|[cw]ould|ought|can't|let|(?!you|it's|she's)\w+'[^t]+")


@dataclass(frozen=True)
class Bm25Model:
    analyser: Analyser  # with a tokenizer
    k: float
    b: float
    average_length: float

    def vector(self, text: str, is_query: bool) -> dict[int, float]:
        """Each index with its value. The inverse document frequency is the collection's part."""
        terms = self._tokenizer.terms(text, is_query)
        scale = self.k * (1 - self.b + self.b * len(terms) / self.average_length)
        return {
            abs(mmh3.hash(term)): 1.0 if is_query else count * (self.k + 1) / (count + scale)
            for term, count in Counter(terms).items()
        }

    @cached_property
    def _tokenizer(self) -> "_Tokenizer":
        return _Tokenizer(self.analyser)


class _Tokenizer(QdrantTokenizer):
    def __init__(self, rules: Analyser) -> None:
        listed = [] if isinstance(rules.stopwords, bool) else [*rules.stopwords]
        listed += [word for name in rules.stopword_languages for word in _stopwords(name)]
        lengths, name = (rules.min_token_len, rules.max_token_len), rules.tokenizer or "word"
        super().__init__(name, rules.language, listed, rules.fold_accents, rules.lowercase, lengths)
        self.stopped = frozenset(map(str.lower, listed) if rules.lowercase else listed)
        self._stemmer = SnowballStemmer(rules.language) if rules.language in STEMMED else None

    def _words(self, text: str, in_query: bool = False) -> list[Word]:
        if self._tokenizer not in WORDS:
            found = super()._words(text, in_query)
            keeps_numbers = self._tokenizer == "code"
            return [w for w in found if keeps_numbers or isinstance(w, list) or not w.isnumeric()]
        words = WORDS[self._tokenizer].findall(text)
        if self._folds and not text.isascii():
            words = [*map(without_accents, words)]
        return self._kept([*map(str.lower, words)] if self._lowercase else words, in_query)

    def _stems(self, language: str, words: list[str]) -> list[str]:
        return self._stemmer.stem_words(words) if self._stemmer else super()._stems(language, words)


def _stopwords(language: str) -> list[str]:
    words = stopwords_of(language)
    if language != "english":
        return words
    more = ALSO_STOPPED.split()
    halves = [half for word in words + more for half in word.split("'")]
    return [word for word in words + halves if not NOT_STOPPED.fullmatch(word)] + more
