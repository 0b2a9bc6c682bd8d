"""Keyword search beside tantivy and bm25s, and what fusing it with a dense search costs."""

import json
import statistics
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from orthoplex.client import Client
from orthoplex.database.arrays.text_list import TextList
from orthoplex.database.query.ranking.ranker import LEAST_DEPTH
from orthoplex.database.text.analysis import Analyser
from orthoplex.database.text.index import TextField, TextIndexes, TextQuery
from orthoplex.index.results import Selection
from orthoplex.index.sparse.bm25 import K1, B

from . import serving, traffic
from .datasets import QUERIES, TEXT_SETS, example_texts, load, texts_of
from .engines import OURS, timed
from .report import Targets, table
from .servers import until_quiet

K, ROUNDS = 10, 3
AS_FUSED = {"k": LEAST_DEPTH, "include": []}  # what a hybrid query asks of each of its searches
KEYWORDS = 3  # about the length of a query that is typed into a search box
FIELD = TextField(("body",), Analyser())
# Every engine is given plain words: ours would cut a name such as e.g into its parts again.
PLAIN_WORDS = Analyser().with_tokenizer
CONTENT_WORDS = Analyser.of({"stopword_languages": ["english"]}).with_tokenizer
TANTIVY_HEAP = 1 << 30  # so that it writes one segment, which is its fastest to search

Tokens = list[str]


@dataclass(frozen=True)
class KeywordEngine:
    name: str
    build_seconds: float
    index_bytes: int
    prepare: Callable[[Tokens], Any]  # not timed
    search: Callable[[list[Any]], Any]
    scores: Callable[[Any], list[list[float]]]  # of what `search` gave


@contextmanager
def _ours(passages: list[Tokens]) -> Iterator[KeywordEngine]:
    """As the server calls it: from stored JSON, and with equal scores ordered by id."""
    size = len(passages)
    stored = TextList([traffic.as_json({"body": " ".join(tokens)}) for tokens in passages])
    indexes, alive = TextIndexes(stored), Selection.of(np.ones(size, np.bool_))
    ids = TextList([b"%d" % row for row in range(size)])

    def search(queries: list[dict[TextField, TextQuery]]) -> list[tuple[list[int], list[float]]]:
        return [indexes.search(q, None, size, alive, alive, K, ids.least) for q in queries]

    _, seconds = timed(lambda: search([{FIELD: TextQuery("first")}]))
    yield KeywordEngine(
        OURS,
        seconds,
        indexes.nbytes,
        lambda tokens: {FIELD: TextQuery(" ".join(tokens))},
        search,
        lambda found: [scores for _, scores in found],
    )


@contextmanager
def _tantivy(passages: list[Tokens]) -> Iterator[KeywordEngine]:
    """With counts but no positions, and no count of the matches, so that it can skip blocks."""
    import tantivy

    builder = tantivy.SchemaBuilder()
    builder.add_text_field("body", tokenizer_name="whitespace", index_option="freq")
    schema, lines = builder.build(), list(map(" ".join, passages))

    def prepare(tokens: Tokens) -> Any:
        terms = (tantivy.Query.term_query(schema, "body", token, "freq") for token in tokens)
        return tantivy.Query.boolean_query([(tantivy.Occur.Should, term) for term in terms])

    def build(index: Any) -> Any:
        writer = index.writer(TANTIVY_HEAP, num_threads=1)
        for line in lines:
            writer.add_document(tantivy.Document(body=line))
        writer.commit()
        writer.wait_merging_threads()
        index.reload()
        return index.searcher()

    with tempfile.TemporaryDirectory() as folder:
        searcher, seconds = timed(lambda: build(tantivy.Index(schema, folder)))
        yield KeywordEngine(
            "tantivy",
            seconds,
            sum(file.stat().st_size for file in Path(folder).iterdir()),
            prepare,
            lambda queries: [searcher.search(query, K, count=False) for query in queries],
            lambda found: [[score / (K1 + 1) for score, _ in each.hits] for each in found],
        )


@contextmanager
def _bm25s(passages: list[Tokens]) -> Iterator[KeywordEngine]:
    """With Numba, its fastest way, and all the queries in one call."""
    import bm25s

    index = bm25s.BM25(k1=K1, b=B, method="lucene", backend="numba")  # compiles here
    _, seconds = timed(lambda: index.index(passages, show_progress=False))
    words = index.vocab_dict
    yield KeywordEngine(
        "bm25s",
        seconds,
        sum(getattr(array, "nbytes", 0) for array in index.scores.values())
        + sum(map(sys.getsizeof, (words, *words, *words.values()))),
        list,
        partial(index.retrieve, k=K, show_progress=False, n_threads=1),
        lambda found: [row[row > 0].tolist() for row in found.scores],
    )


def keywords_of(text: str) -> Tokens:
    return CONTENT_WORDS.terms(text)[:KEYWORDS]


def _rates(engines: list[KeywordEngine], queries: list[Tokens]) -> list[float]:
    """Each one's median queries a second, once their scores are seen to agree."""
    searches = [partial(e.search, list(map(e.prepare, queries))) for e in engines]
    found = [e.scores(search()) for e, search in zip(engines, searches, strict=True)]
    for engine, theirs in zip(engines[1:], found[1:], strict=True):
        pairs = zip(found[0], theirs, strict=True)
        # tantivy rounds the length of a long passage, which moves a few of its scores.
        same = sum(len(a) == len(b) and np.allclose(a, b, rtol=1e-3) for a, b in pairs)
        if same < 0.99 * len(queries):
            raise AssertionError(f"{engine.name} agrees on {same} of {len(queries)} queries")
    rounds = [[timed(search)[1] for search in searches] for _ in range(ROUNDS)]
    return [len(queries) / statistics.median(times) for times in zip(*rounds, strict=True)]


def beside_peers(targets: Targets) -> None:
    texts, terms = texts_of("text-500k"), PLAIN_WORDS.terms
    passages = [tokens for text in texts[QUERIES:] if (tokens := terms(text))]
    kinds = {
        "Keywords": [keywords_of(text) for text in example_texts()],
        "Sentences": [terms(text) for text in example_texts()],
        "Passages": [terms(text) for text in texts[:QUERIES]],
    }
    with ExitStack() as stack:
        engines = [stack.enter_context(start(passages)) for start in (_ours, _tantivy, _bm25s)]
        rates = {kind: _rates(engines, list(filter(None, kinds[kind]))) for kind in kinds}
    table(
        f"Keyword queries a second on {len(passages):,} passages, on one thread",
        ("Engine", *kinds, "Build, s", "Index, MiB"),
        (
            (
                engine.name,
                *(f"{rates[kind][place]:,.0f}" for kind in kinds),
                f"{engine.build_seconds:.1f}",
                f"{engine.index_bytes / 2**20:.0f}",
            )
            for place, engine in enumerate(engines)
        ),
    )
    for kind, (ours, tantivy, _) in rates.items():
        targets.at_least(f"{kind}, × tantivy", ours / tantivy, 1)


def _mean_times(connection: traffic.Connection, bodies: list[list[dict[str, Any]]]) -> list[float]:
    """For each list of bodies, in microseconds. They take turns, so that drift cancels."""
    requests = [[traffic.post("/v1/collections/c/query", b) for b in each] for each in bodies]
    for dense, words, fused in zip(*requests, strict=True):
        dense_ids, word_ids, fused_ids = (
            {hit["id"] for hit in json.loads(connection.exchange(request))["hits"]}
            for request in (dense, words, fused)
        )
        if word_ids and not (fused_ids & dense_ids and fused_ids & word_ids):
            raise AssertionError("a hybrid query lacks the hits of one of its parts")
    rounds = [
        [list(map(connection.microseconds, each)) for each in requests] for _ in range(2 * ROUNDS)
    ]
    return list(np.median(rounds, axis=0).mean(axis=1))


def hybrid(name: str, targets: Targets) -> None:
    data, texts = load(name), texts_of(name)
    kinds = {"keywords": [" ".join(keywords_of(t)) for t in texts[:QUERIES]], "passages": texts}
    rows = []
    with serving.orthoplex() as server, Client(server.url) as client:
        client.create_collection("c", data.points.shape[1], data.metric)
        metadata = ({"body": text} for text in texts[QUERIES:])
        client.insert("c", range(len(data.points)), data.points, metadata)
        client.rebuild("c", wait=True)
        client.query("c", text={"body": "first"})
        until_quiet(server)
        connection = traffic.Connection(server.port)
        dense: list[dict[str, Any]] = [{"vector": query} for query in data.queries]
        for kind, asked in kinds.items():
            words: list[dict[str, Any]] = [{"text": {"body": text}} for text in asked[:QUERIES]]
            both = [a | b for a, b in zip(dense, words, strict=True)]
            alone = [[body | AS_FUSED for body in bodies] for bodies in (dense, words)]
            *parts, fused = _mean_times(connection, [*alone, both])
            rows.append((kind, *(f"{time:,.0f}" for time in (*parts, fused))))
            targets.at_most(f"Hybrid with {kind} on {name}, × its parts", fused / sum(parts), 1.2)
    table(f"A query to a server on {name}, µs", ("Words", "Dense", "Keyword", "Hybrid"), rows)


def run(names: Sequence[str], targets: Targets) -> None:
    beside_peers(targets)
    for name in names:
        if name in TEXT_SETS:
            hybrid(name, targets)
