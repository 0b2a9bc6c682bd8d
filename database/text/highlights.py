"""Where in a stored text the terms of a search stand.

No index holds positions. The text is cut into pieces, and the field's analyser is asked for the
terms of each, so what is marked is what was matched under any settings.
"""

import re
from collections.abc import Iterator, Mapping, Set
from functools import lru_cache
from itertools import pairwise
from typing import Any

import regex

from ..filters.paths import field_names, joined_field, position_of
from ..runtime.deadlines import checkpoint
from .analysis import Analyser
from .field import TextField
from .letters import CHARACTER
from .words import FOUND, INNER_NAME, KOREAN, PART, lowered

CHUNK = re.compile(r"\S+")
GRAPHEME = regex.compile(r"\X")

Span = tuple[int, int]  # in code points, up to but without the second
Highlights = dict[str, list[list[int]]]


class Highlighter:
    """Marks the terms that each field was searched for."""

    def __init__(self, sought: Mapping[TextField, Set[str]]) -> None:
        self._markers = {path: _Marker(rules, terms) for (path, rules), terms in sought.items()}

    def __call__(self, metadata: dict[str, Any]) -> Highlights:
        """A string in a list goes under its own path, as `tags.2`, and only if it has a mark."""
        found = {}
        for path, marker in self._markers.items():
            names = field_names(path)
            for place, text in _strings(metadata, names):
                if (spans := marker.spans(text)) or place == names:
                    found[joined_field(place)] = spans
        return found


class _Marker:
    def __init__(self, analyser: Analyser, sought: Set[str]) -> None:
        self._analyser, self._sought = analyser, sought
        self._encoded = {term.encode() for term in sought}
        self._chunks: dict[str, list[Span]] = {}  # the marks in what stands between two spaces

    def spans(self, text: str) -> list[list[int]]:
        """In order. Those that overlap or touch are one."""
        checkpoint()
        chunks = self._chunks
        new = [*{*text.split()}.difference(chunks)]
        for chunk, line in zip(new, self._analyser.term_lines(new), strict=True):
            lacks = self._encoded.isdisjoint(line.split(b" "))
            chunks[chunk] = [] if lacks else sorted(self._marks(chunk))
        spans: list[list[int]] = []
        for found in CHUNK.finditer(text):
            for start, end in chunks[found[0]]:
                start, end = start + found.start(), end + found.start()
                if spans and start <= spans[-1][1]:
                    spans[-1][1] = max(end, spans[-1][1])
                else:
                    spans.append([start, end])
        return spans

    def _marks(self, chunk: str) -> Iterator[Span]:
        checkpoint()
        tokenizer = self._analyser.tokenizer
        if tokenizer == "whitespace" or (chunk.isascii() and chunk.isalnum()):
            yield 0, len(chunk)
            return
        plain, sources = _normalised(chunk)
        for found in FOUND.finditer(plain):
            start, end = found.span()
            if found[2] and not (tokenizer and KOREAN.match(found[2])):
                characters = [each.span() for each in CHARACTER.finditer(plain, start, end)]
                for first, last in characters + [(a[0], b[1]) for a, b in pairwise(characters)]:
                    if plain[first:last] in self._sought:
                        yield sources[first][0], sources[last - 1][1]
                continue
            # A name is marked only for a term that none of its parts has.
            levels = [[(0, end - start)]]
            if name := found[3]:
                levels[:0] = [
                    [x.span() for x in each.finditer(name)] for each in (PART, INNER_NAME)
                ]
            left = {*self._sought}
            for level in levels:
                spans = [(sources[start + a][0], sources[start + b - 1][1]) for a, b in level]
                terms = [left.intersection(self._analyser.terms(chunk[a:b])) for a, b in spans]
                yield from (span for span, own in zip(spans, terms, strict=True) if own)
                left.difference_update(*terms)


def _normalised(text: str) -> tuple[str, list[Span]]:
    """`lowered`, and for each of its code points the grapheme of the text that it came from."""
    parts, sources = [], []
    for grapheme in GRAPHEME.finditer(text):
        parts.append(part := _lowered(grapheme[0]))
        sources += [grapheme.span()] * len(part)
    return "".join(parts), sources


@lru_cache(1 << 13)  # more than the characters of everyday Chinese
def _lowered(grapheme: str) -> str:
    return lowered(grapheme, None)


def _strings(
    value: object, names: tuple[str, ...], place: tuple[str, ...] = ()
) -> Iterator[tuple[tuple[str, ...], str]]:
    """The strings that a search reads at a path, each with the path that leads only to it."""
    if isinstance(value, str) and not names:
        yield place, value
    elif isinstance(value, dict) and names and names[0] in value:
        yield from _strings(value[names[0]], names[1:], (*place, names[0]))
    elif isinstance(value, list):
        for at, item in enumerate(value):
            if isinstance(item, dict if names else str):
                yield from _strings(item, names, (*place, str(at)))
        if names and (asked := position_of(names[0])) is not None and asked < len(value):
            yield from _strings(value[asked], names[1:], (*place, names[0]))
