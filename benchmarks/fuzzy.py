"""What `fuzzy` and `highlight` add to a keyword query, and how often a slip is put right."""

import json
import random
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

import orthoplex
from orthoplex.client import Client

from . import corpora, serving, traffic
from .datasets import example_texts
from .engines import timed
from .keywords import ROUNDS, keywords_of
from .report import Targets, table
from .servers import until_quiet

SETTINGS: dict[str, dict[str, Any]] = {"plain": {}, "stemmed": {"language": "english"}}

Body = dict[str, Any]


def _misspelt(words: list[str], rng: random.Random) -> list[str]:
    """With two letters of the longest swapped."""
    word = max(words, key=len)
    at = rng.randrange(max(len(word) - 1, 1))
    slipped = word[:at] + word[at : at + 2][::-1] + word[at + 2 :]
    return [slipped if each == word else each for each in words]


def _bodies(field: str) -> dict[str, list[Body]]:
    rng, right = random.Random(0), [*filter(None, map(keywords_of, example_texts()))]

    def asking(queries: list[list[str]], **options: bool) -> list[Body]:
        return [{"text": {field: " ".join(words)}, **options} for words in queries]

    return {
        "Plain": asking(right),
        "Fuzzy, no slip": asking(right, fuzzy=True),
        "Fuzzy, a slip": asking([_misspelt(words, rng) for words in right], fuzzy=True),
        "Highlighted": asking(right, highlight=True),
    }


def _microseconds(kinds: list[list[Any]], ask: Callable[[Any], object]) -> list[float]:
    """The mean for each kind. They take turns, so that drift cancels."""
    rounds = [
        [[timed(partial(ask, query))[1] for query in kind] for kind in kinds] for _ in range(ROUNDS)
    ]
    return list(1e6 * np.median(rounds, axis=0).mean(axis=1))


def run(names: Sequence[str], targets: Targets) -> None:
    texts, rows = corpora.wordnet_definitions(), []
    with (
        serving.orthoplex() as server,
        Client(server.url) as client,
        orthoplex.open(":memory:") as opened,
    ):
        for database in (client, opened):
            database.create_collection("c", vectors={})
            database.insert("c", range(len(texts)), {}, (dict.fromkeys(SETTINGS, t) for t in texts))
            for field, settings in SETTINGS.items():
                database.set_text("c", field, **settings)
                database.query("c", text={field: "frist"}, fuzzy=True)
        until_quiet(server)
        connection = traffic.Connection(server.port)
        for field in SETTINGS:
            kinds = _bodies(field)
            bodies = [*kinds.values()]
            posts = [[traffic.post("/v1/collections/c/query", b) for b in each] for each in bodies]
            right, mended = (
                [[hit["id"] for hit in json.loads(connection.exchange(p))["hits"]] for p in each]
                for each in posts[::2]
            )
            kept = float(np.mean([a[0] in b for a, b in zip(right, mended, strict=True) if a]))
            targets.at_least(f"Best hits still in the top ten after a slip, {field}", kept, 0.9)
            ways = {
                "A server": _microseconds(posts, connection.exchange),
                "No server": _microseconds(bodies, lambda body: opened.query("c", **body).hits),
            }
            for way, times in ways.items():
                rows.append((f"{way}, {field}", *(f"{time:,.0f}" for time in times)))
                targets.at_most(f"Fuzzy, × a plain query: {rows[-1][0]}", times[2] / times[0], 2)
    table(f"A query of three keywords on {len(texts):,} texts, µs", ("", *kinds), rows)
