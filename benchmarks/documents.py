"""Loading a folder of documents, `q` and `rerank`, beside Chroma and LanceDB with fastembed.

    python -m benchmarks.documents

The documents are parts of Python's manual, and the questions are those of its FAQ. All use the
same ONNX files, splitter and cores, in this process. Only our load includes opening the model.
"""

import argparse
import statistics
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import chromadb
import lancedb

import orthoplex
from orthoplex.cli.main import main as command
from orthoplex.database.models.known import known_as
from orthoplex.database.models.local import WEIGHTS, downloaded

from .answers import MODEL, python_faq
from .corpora import installed
from .engines import CORES, OURS, timed
from .report import Targets, machine, table
from .texts import fastembed
from .waiting import until_linked

NAME, RERANKER = "docs", "ms-marco-MiniLM-L6-v2"
K, RERANKED, RERANKED_QUESTIONS = 10, 30, 4
BATCH = 16  # fastembed is slower with its default, which pads more

Ask = Callable[[str], Sequence[object]]


def _passages(folder: Path, model: Any) -> list[str]:
    from semantic_text_splitter import TextSplitter

    splitter = TextSplitter.from_huggingface_tokenizer_str(model.tokenizer, model.passage_tokens)
    texts = (path.read_text("utf-8") for path in sorted(folder.rglob("*.txt")))
    return [passage for text in texts for passage in splitter.chunks(text)]


def _in_chroma(client: Any, passages: list[str], vectors: list[Any]) -> Any:
    space = {"hnsw": {"space": "cosine"}}
    made = client.create_collection(NAME, configuration=space, embedding_function=None)
    for start in range(0, len(passages), size := client.get_max_batch_size()):
        ids = [*map(str, range(len(passages))[start : start + size])]
        made.add(ids, vectors[start : start + size], documents=passages[start : start + size])
    return made


def _in_lancedb(folder: str, passages: list[str], vectors: list[Any]) -> Any:
    """With no index of the vectors, as its manual advises for so few."""
    rows = [{"text": t, "vector": v} for t, v in zip(passages, vectors, strict=True)]
    made = lancedb.connect(folder).create_table(NAME, rows)
    made.create_index("text", config=lancedb.index.FTS())
    return made


def _milliseconds(ways: dict[str, Ask], questions: Sequence[str]) -> dict[str, float]:
    """The median of each. They take turns, a few questions at a time."""
    times: dict[str, list[float]] = {name: [] for name in ways}
    for start in range(0, len(questions), step := max(1, len(questions) // 4)):
        for name, ask in ways.items():
            for question in questions[start : start + step]:
                hits, seconds = timed(partial(ask, question))
                assert len(hits) == K
                times[name].append(1000 * seconds)
    return {name: statistics.median(own) for name, own in times.items()}


def _cross_encoder(folder: Path) -> Any:
    from fastembed.common.model_description import ModelSource
    from fastembed.rerank.cross_encoder import TextCrossEncoder

    weights = next(name for name in WEIGHTS if (folder / name).exists())
    TextCrossEncoder.add_custom_model(RERANKER, ModelSource(hf=RERANKER), weights)
    return TextCrossEncoder(RERANKER, threads=CORES, specific_model_path=str(folder))


def _rows(
    documents: Path, embedder: Any, reranker: Path, scorer: Any
) -> Iterator[tuple[int, str, dict[str, float]]]:
    """The count of passages, what was timed, and each one's time."""
    questions = [question for question, _ in python_faq()]
    quiet = chromadb.Settings(anonymized_telemetry=False, chroma_otel_collection_endpoint="")
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(chromadb.PersistentClient(f"{folder}/chroma", quiet)) as client,
    ):
        flags = ["--documents", "--embed", MODEL, "--collection", NAME, "--data-dir", folder]
        failed, ours = timed(lambda: command(["ingest", str(documents), *flags]))
        assert not failed
        with orthoplex.open(folder, models={RERANKER: reranker}) as db:
            until_linked(db, NAME)
            passages, cutting = timed(partial(_passages, documents, db.get_model(MODEL)))
            vectors, embedding = timed(lambda: [*embedder.embed(passages, batch_size=BATCH)])
            chroma, by_chroma = timed(lambda: _in_chroma(client, passages, vectors))
            lance, by_lance = timed(lambda: _in_lancedb(f"{folder}/lance", passages, vectors))
            count, shared = db.count(NAME), cutting + embedding
            assert 0.95 < len(passages) / count < 1.05
            loads = {OURS: ours, "Chroma": shared + by_chroma, "LanceDB": shared + by_lance}
            yield count, "Loading, s", loads

            def vector(question: str) -> Any:
                return next(iter(embedder.query_embed(question)))

            def hybrid(question: str, k: int = K) -> list[str]:
                asked = lance.search(query_type="hybrid").vector(vector(question)).text(question)
                return list(asked.limit(k).to_arrow()["text"].to_pylist())

            def reranked(question: str) -> Sequence[object]:
                found = hybrid(question, RERANKED)
                scores = scorer.rerank(question, found, batch_size=BATCH)
                return sorted(zip(scores, found, strict=True), reverse=True)[:K]

            meaning: dict[str, Ask] = {
                OURS: lambda q: db.query(NAME, searches=[{"q": q}], k=K).hits,
                "Chroma": lambda q: chroma.query(vector(q), n_results=K)["documents"][0],
                "LanceDB": lambda q: lance.search(vector(q)).limit(K).to_arrow(),
            }
            yield count, "A question by meaning, ms", _milliseconds(meaning, questions)
            both: dict[str, Ask] = {OURS: lambda q: db.query(NAME, q=q).hits, "LanceDB": hybrid}
            yield count, "By meaning and words, ms", _milliseconds(both, questions)
            rerank: Any = {"model": RERANKER, "k": RERANKED}
            both = {OURS: lambda q: db.query(NAME, q=q, rerank=rerank).hits, "LanceDB": reranked}
            times = _milliseconds(both, questions[:RERANKED_QUESTIONS])
            yield count, f"And reranking {RERANKED}, ms", times


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.documents", description=__doc__)
    parser.add_argument("parts", nargs="*", default=["install", "howto"], help="of the manual")
    parser.add_argument("--reranker", type=Path, help=f"a folder with {RERANKER}, to download none")
    flags, targets, rows = parser.parse_args(), Targets(), []
    manual = installed("/usr/share/doc/python3.11/html/_sources", "python3.11-doc")
    known = known_as(RERANKER)
    assert known
    reranker = flags.reranker or downloaded(known.repository)
    embedder, scorer = fastembed(), _cross_encoder(reranker)
    names = OURS, "Chroma", "LanceDB"
    for part in flags.parts:
        for count, what, times in _rows(manual / part, embedder, reranker, scorer):
            rows.append(
                [f"{count:,}", what, *(f"{times[n]:.1f}" if n in times else "" for n in names)]
            )
            ours, *theirs = times.values()
            targets.at_most(f"{count:,} passages: {what} ÷ the best peer's", ours / min(theirs), 1)
    table(f"Documents, with {MODEL} ({machine()})", ("Passages", "", *names), rows)
    return targets.show()


if __name__ == "__main__":
    raise SystemExit(main())
