"""Prints the hits of a question for reading: where each is from, and its text."""

import re
import sys
from typing import Any

from rich.console import Console
from rich.padding import Padding
from rich.text import Text

from ..client.long_integers import to_json
from ..client.results import Hit, Neighbours
from .terminal import printable

SHOWN_CHARACTERS = 320  # of each text on a terminal. A pipe gets all of it
BEFORE_A_MARK = 40
INDENT = 4


def print_passages(found: Neighbours) -> None:
    """The hits must have their metadata and highlights."""
    is_terminal = sys.stdout.isatty()
    console = Console(highlight=False)
    for rank, hit in enumerate(found, 1):
        heading = Text(f"{rank}.".ljust(INDENT - 1) + " ")
        heading.append(printable(_origin(hit)), "bold").append(f"  {hit.score:#.4g}", "dim")
        console.print(heading, soft_wrap=True)
        marked = [(_text_at(hit.metadata, path), spans) for path, spans in hit.highlights.items()]
        # The strings of a list are named only if they have one of the words.
        for text, spans in marked or [(to_json(hit.metadata, ensure_ascii=False), [])]:
            if is_terminal:
                console.print(Padding.indent(_excerpt(text, spans), INDENT))
            else:
                print(" " * INDENT + _flowed(text))
        print()


def _origin(hit: Hit) -> str:
    source, title = map((hit.metadata or {}).get, ("source", "title"))
    origin = source if isinstance(source, str) and f"{source}#" in hit.id else hit.id
    return f"{origin}: {title}" if isinstance(title, str) else origin


def _text_at(value: Any, path: str) -> str:
    for key in re.split(r"(?<!\\)\.", re.sub(r"^\\\$", "$", path)):
        value = value[int(key) if isinstance(value, list) else key.replace("\\.", ".")]
    return str(value)


def _excerpt(text: str, spans: list[list[int]]) -> Text:
    """The part that has the most of the words that were found."""

    def within(first: int) -> list[list[int]]:
        return [span for span in spans if first <= span[0] and span[1] <= first + SHOWN_CHARACTERS]

    last = max(len(text) - SHOWN_CHARACTERS, 0)
    starts = [min(max(start - BEFORE_A_MARK, 0), last) for start, _ in spans[:100]]
    first = max([0, *starts], key=lambda first: len({text[a:b] for a, b in within(first)}))
    shown, at = Text("…" * (first > 0)), first
    for start, end in within(first):
        shown.append(_flowed(text[at:start])).append(_flowed(text[start:end]), "bold yellow")
        at = end
    return shown.append(_flowed(text[at : first + SHOWN_CHARACTERS]) + "…" * (first < last))


def _flowed(text: str) -> str:
    return printable(re.sub(r"\s+", " ", text))
