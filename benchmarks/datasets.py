"""The benchmark's data sets, made on first use and cached outside the repository.

`python -m benchmarks.datasets NAME...` makes them ahead of time and prints where they are.
"""

import os
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import corpora
from .embedding import TOKEN_VECTORS, embed, token_embeddings

Vectors = NDArray[np.float32]

CACHE = Path(os.environ.get("ORTHOPLEX_BENCH_CACHE", Path.home() / ".cache/orthoplex-benchmarks"))
QUERIES = 1000
LARGE = 500_000
PART = 20_000  # passages that are cached together, so that an interrupted run loses little
NAMES = ("wordnet", "wordnet-examples", "fashion-mnist", "tokens", "wide-tokens", "text-500k")
SMALL_TEXT = "wordnet-50k"  # few enough to embed, and for each peer to load, in minutes
TEXT_SETS = ("wordnet", "text-500k")  # those for which `texts_of` has the texts


@dataclass(frozen=True)
class Dataset:
    name: str
    corpus: str  # names the points; sets that differ only in their queries share built indexes
    metric: str
    points: Vectors
    queries: Vectors  # none of them is among the points

    def tenth_and_whole(self) -> tuple["Dataset", "Dataset"]:
        return replace(self, points=self.points[: len(self.points) // 10]), self


def cached(name: str, make: Callable[[], NDArray[Any]]) -> NDArray[Any]:
    path = CACHE / f"{name}.npy"
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_suffix(".partial.npy")
        np.save(unfinished, make())
        unfinished.rename(path)
    array: NDArray[Any] = np.load(path)
    return array


def _shuffled(texts: list[str]) -> list[str]:
    return [texts[i] for i in np.random.default_rng(0).permutation(len(texts))]


def _wordnet() -> Vectors:
    return cached("wordnet-all", lambda: embed(texts_of("wordnet")))


def _passages() -> list[str]:
    """As many as text-500k needs beside WordNet's definitions."""
    known = set(corpora.wordnet_definitions())
    passages = _shuffled([text for text in corpora.gcide_passages() if text not in known])
    return passages[: LARGE + QUERIES - len(known)]


def _large_text() -> Vectors:
    texts, parts = _passages(), [_wordnet()]
    for start in range(0, len(texts), PART):
        some = partial(embed, texts[start : start + PART], quantized=True)
        parts.append(cached(f"passages-{start}", some))
    vectors = np.vstack(parts)
    return vectors[np.random.default_rng(0).permutation(len(vectors))]  # as `_shuffled` does


def texts_of(name: str) -> list[str]:
    """The text of each query of one of `TEXT_SETS`, and then of each point."""
    definitions = _shuffled(corpora.wordnet_definitions())
    return definitions if name == "wordnet" else _shuffled(definitions + _passages())


def example_texts() -> list[str]:
    return _shuffled(corpora.wordnet_examples())[:QUERIES]


def _hdf5(path: Path) -> Dataset:
    import h5py

    metrics = {"angular": "cosine", "cosine": "cosine", "euclidean": "l2", "dot": "dot"}
    with h5py.File(path) as file:
        distance = file.attrs.get("distance")
        if distance not in metrics:
            raise SystemExit(f"{path}: distance {distance!r} is none of {', '.join(metrics)}")
        points = np.asarray(file["train"], np.float32)
        queries = np.asarray(file["test"][:QUERIES], np.float32)
    return Dataset(str(path), path.stem, metrics[distance], points, queries)


def load(name: str) -> Dataset:
    """One of `NAMES`, `SMALL_TEXT`, or the path of an ann-benchmarks HDF5 file."""
    if name == "wordnet":
        vectors = _wordnet()
        return Dataset(name, name, "cosine", vectors[QUERIES:], vectors[:QUERIES])
    if name == SMALL_TEXT:
        vectors = cached(
            name, lambda: embed(texts_of("wordnet")[: 50_000 + QUERIES], quantized=True)
        )
        return Dataset(name, name, "cosine", vectors[QUERIES:], vectors[:QUERIES])
    if name == "wordnet-examples":
        queries = cached(name, lambda: embed(example_texts()))
        return Dataset(name, "wordnet", "cosine", _wordnet()[QUERIES:], queries)
    if name == "fashion-mnist":
        train, test = corpora.fashion_mnist("train"), corpora.fashion_mnist("t10k")
        return Dataset(name, name, "l2", train, test[:QUERIES])
    if name in TOKEN_VECTORS:
        vectors = cached(f"{name}-all", partial(token_embeddings, name))
        return Dataset(name, name, "cosine", vectors[QUERIES:], vectors[:QUERIES])
    if name == "text-500k":
        vectors = cached("text-500k-all", _large_text)
        return Dataset(name, name, "cosine", vectors[QUERIES:], vectors[:QUERIES])
    if Path(name).is_file():
        return _hdf5(Path(name))
    raise SystemExit(f"{name!r} is neither an HDF5 file nor one of {', '.join(NAMES)}")


if __name__ == "__main__":
    for argument in sys.argv[1:] or NAMES:
        data = load(argument)
        print(f"{data.name}: {data.points.shape[0]:,} x {data.points.shape[1]}, {data.metric}")
    print(f"Cached in {CACHE}")
