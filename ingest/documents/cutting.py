"""Cuts a document at its sections, or failing that its paragraphs, sentences or words."""

from typing import Any

from ...client.results import Model
from ..files.table import extra
from .reading import Document

MOST_TOKENS = 512  # even for a model that reads more: a longer passage is about too many things
UNCOUNTED_BYTES = 1000  # where the tokenizer is not at hand: about 250 tokens of English
MOST_CHARACTERS = 1 << 14  # a tokenizer may count a word of any length as one unknown token


class Cutter:
    """Makes passages that a model reads whole."""

    def __init__(self, model: Model | None) -> None:
        library = extra("semantic_text_splitter")

        def splitter(kind: Any) -> Any:
            if model and model.tokenizer and model.passage_tokens:
                most = min(model.passage_tokens, MOST_TOKENS)
                return kind.from_huggingface_tokenizer_str(model.tokenizer, most)
            return kind.from_callback(lambda text: len(text.encode()), UNCOUNTED_BYTES)

        self._markdown, self._plain = map(
            splitter, (library.MarkdownSplitter, library.TextSplitter)
        )
        self._by_characters = library.TextSplitter(MOST_CHARACTERS)

    def passages(self, document: Document) -> list[str]:
        chunks = (self._markdown if document.is_markdown else self._plain).chunks(document.text)
        return [part for chunk in chunks for part in self._bounded(chunk)]

    def _bounded(self, chunk: str) -> list[str]:
        return self._by_characters.chunks(chunk) if len(chunk) > MOST_CHARACTERS else [chunk]
