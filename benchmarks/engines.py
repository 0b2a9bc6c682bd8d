"""The libraries that are compared, behind one interface. Peers' indexes are cached on disk."""

import itertools
import math
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from copy import copy
from dataclasses import dataclass
from functools import cache, partial
from multiprocessing import get_context
from time import perf_counter
from typing import Any
from unittest.mock import patch

import numpy as np

from orthoplex.index import Index

from .datasets import CACHE, Dataset, load
from .truth import Array

OURS = "Orthoplex"
SYMPHONY = "SymphonyQG"
UNTUNED = f"{OURS}, not tuned"
USUAL_RECALLS = (0.7, 0.8, 0.9, 0.95, 0.98, 0.99)
EF_CONSTRUCTION = 200
CORES = len(os.sched_getaffinity(0))


@dataclass(frozen=True)
class Engine:
    """One built index, and the one knob that trades its speed for recall."""

    name: str
    variant: str
    knobs: Callable[[int], Iterator[float]]  # for a k, from fast to thorough
    search: Callable[[int, float], tuple[Array, float]]  # for k and a knob: rows and seconds


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    start = perf_counter()
    result = work()
    return result, perf_counter() - start


def rising(start: float, stop: float = 20_000) -> Iterator[float]:
    steps = (round(start * math.sqrt(2) ** step) for step in itertools.count())
    return (
        value for value, _ in itertools.groupby(itertools.takewhile(lambda v: v <= stop, steps))
    )


def _kept(
    name: str, build: Callable[[], Any], save: Callable[[Any, str], Any], read: Callable[[str], Any]
) -> Any:
    path = CACHE / f"{name}.index"
    if not path.exists():
        print(f"Building {name}", flush=True)
        CACHE.mkdir(parents=True, exist_ok=True)
        save(build(), f"{path}.partial")
        os.rename(f"{path}.partial", path)
    return read(str(path))


def build_ours(
    data: Dataset, threads: int = 1, linked: bool = True, dtype: str = "float32"
) -> Index:
    index = Index(data.points.shape[1], data.metric, dtype=dtype)
    index.add(data.points, threads=threads)
    if linked:
        index.link(threads)
    return index


def untuned(data: Dataset, index: Index, recalls: Sequence[float] = USUAL_RECALLS) -> Engine:
    def search(k: int, recall: float) -> tuple[Array, float]:
        return timed(lambda: index.search(data.queries, k, recall).rows)

    return Engine(UNTUNED, "", lambda k: iter(recalls), search)


def tuned(data: Dataset, index: Index, recalls: Sequence[float] = USUAL_RECALLS) -> Engine:
    """Each half of the queries is answered by a copy that was tuned to the other half."""
    halves = np.array_split(data.queries, 2)

    @cache
    def copies(k: int, recall: float) -> list[Index]:
        both = [copy(index), copy(index)]
        for each, sample in zip(both, reversed(halves), strict=True):
            each.tune(sample, k, recall)
        return both

    def search(k: int, recall: float) -> tuple[Array, float]:
        pairs = [*zip(copies(k, recall), halves, strict=True)]
        return timed(lambda: np.vstack([each.search(half, k, recall).rows for each, half in pairs]))

    return Engine(OURS, "", lambda k: iter(recalls), search)


def ours(data: Dataset) -> Engine:
    return tuned(data, build_ours(data, CORES))


@cache
def _ours_here(name: str) -> Engine:
    return ours(load(name))


def _search_here(name: str, k: int, recall: float) -> tuple[Array, float]:
    return _ours_here(name).search(k, recall)


def ours_on_avx2(name: str) -> Engine:
    """In a process of its own, since the kernels are chosen at import."""
    with patch.dict(os.environ, ORTHOPLEX_KERNELS="avx2"):
        process = ProcessPoolExecutor(1, get_context("spawn"))
        process.submit(_search_here, name, 10, 0.95).result()

    def search(k: int, recall: float) -> tuple[Array, float]:
        return process.submit(_search_here, name, k, recall).result()

    return Engine(f"{OURS}, AVX2", "", lambda k: iter(USUAL_RECALLS), search)


def _new_hnswlib(data: Dataset) -> Any:
    import hnswlib

    return hnswlib.Index({"dot": "ip"}.get(data.metric, data.metric), data.points.shape[1])


def build_hnswlib(data: Dataset, m: int, threads: int) -> Any:
    index = _new_hnswlib(data)
    index.init_index(len(data.points), M=m, ef_construction=EF_CONSTRUCTION)
    index.add_items(data.points, num_threads=threads)
    return index


def hnswlib(data: Dataset, m: int) -> Engine:
    index = _new_hnswlib(data)
    name = f"{data.corpus}-hnswlib-{m}"
    _kept(name, lambda: build_hnswlib(data, m, CORES), type(index).save_index, index.load_index)

    def search(k: int, ef: float) -> tuple[Array, float]:
        index.set_ef(int(ef))
        return timed(lambda: index.knn_query(data.queries, k, num_threads=1)[0])

    return Engine("hnswlib", f"M {m}", rising, search)


def for_faiss(vectors: Array, metric: str) -> Array:
    """Faiss has no cosine: it takes unit vectors, for which l2 gives the same order."""
    return (
        vectors / np.linalg.norm(vectors, axis=1, keepdims=True) if metric == "cosine" else vectors
    )


def faiss_index(data: Dataset, factory: str) -> Any:
    import faiss

    def build() -> Any:
        faiss.omp_set_num_threads(CORES)
        points = for_faiss(data.points, data.metric)
        metric = faiss.METRIC_INNER_PRODUCT if data.metric == "dot" else faiss.METRIC_L2
        index = faiss.index_factory(points.shape[1], factory, metric)
        if factory.startswith("HNSW"):
            index.hnsw.efConstruction = EF_CONSTRUCTION
        else:
            faiss.extract_index_ivf(index).cp.max_points_per_centroid = 64
        index.train(points)
        index.add(points)
        return index

    index = _kept(f"{data.corpus}-faiss-{factory}", build, faiss.write_index, faiss.read_index)
    faiss.omp_set_num_threads(1)
    return index


def faiss_hnsw(data: Dataset, m: int) -> Engine:
    index, queries = faiss_index(data, f"HNSW{m}"), for_faiss(data.queries, data.metric)

    def search(k: int, ef: float) -> tuple[Array, float]:
        index.hnsw.efSearch = int(ef)
        return timed(lambda: index.search(queries, k)[1])

    return Engine("faiss HNSW", f"M {m}", rising, search)


def faiss_ivfpq(data: Dataset, lists_per_root: int) -> list[Engine]:
    import faiss

    count, dim = data.points.shape
    lists = 1 << round(math.log2(lists_per_root * math.sqrt(count)))
    index = faiss_index(data, f"IVF{lists},PQ{dim // (2 - dim % 2)}x4fs,RFlat")
    queries = for_faiss(data.queries, data.metric)

    def engine(factor: int) -> Engine:
        def search(k: int, probes: float) -> tuple[Array, float]:
            faiss.extract_index_ivf(index).nprobe, index.k_factor = int(probes), factor
            return timed(lambda: index.search(queries, k)[1])

        variant = f"{lists} lists, refining {factor}k"
        return Engine("faiss IVF-PQ", variant, lambda k: rising(2, lists / 2), search)

    return [engine(factor) for factor in (2, 5)]


def build_symphony(data: Dataset, degree: int, threads: int, bits: int = 32) -> Any:
    from rabitqlib import SymqgIndex

    metric = {"dot": "ip"}.get(data.metric, data.metric)
    index = SymqgIndex(data.points.shape[1], nbits=bits, max_degree=degree, metric=metric, seed=0)
    index.add(data.points, num_threads=threads)
    return index


def symphony(data: Dataset, degree: int, bits: int) -> Engine:
    """With 8 bits it keeps no float vectors, so its distances are estimates."""
    from rabitqlib import SymqgIndex

    build = partial(build_symphony, data, degree, CORES, bits)
    name = f"{data.corpus}-symqg-{degree}-{bits}"
    index = _kept(name, build, SymqgIndex.save, SymqgIndex.load)

    def search(k: int, ef: float) -> tuple[Array, float]:
        return timed(lambda: index.search(data.queries, k, int(ef), num_threads=1)[0])

    return Engine(SYMPHONY, f"degree {degree}, {bits} bits", rising, search)


def numpy_scan(data: Dataset) -> Engine:
    """One matrix product for a hundred queries at a time."""
    from threadpoolctl import threadpool_limits

    points, queries = (for_faiss(vectors, data.metric) for vectors in (data.points, data.queries))
    halves = np.einsum("ij,ij->i", points, points) / 2 * (data.metric != "dot")

    def scan(k: int) -> Array:
        blocks = (halves - queries[at : at + 100] @ points.T for at in range(0, len(queries), 100))
        return np.vstack([np.argpartition(block, k, axis=1)[:, :k].copy() for block in blocks])

    def search(k: int, knob: float) -> tuple[Array, float]:
        with threadpool_limits(1):
            return timed(lambda: scan(k))

    return Engine("NumPy scan", "", lambda k: iter([0]), search)


def _is_slow_to_build(data: Dataset) -> bool:
    """Each peer then takes a quarter of an hour, so they are left out unless they are asked for."""
    return len(data.points) > 200_000 and not os.environ.get("ORTHOPLEX_BENCH_ALL_PEERS")


def graphs(data: Dataset) -> list[Engine]:
    return [hnswlib(data, m) for m in ((16,) if _is_slow_to_build(data) else (16, 32))]


def other_peers(data: Dataset) -> list[Engine]:
    engines = []
    if not _is_slow_to_build(data):
        engines += [faiss_hnsw(data, 32), *faiss_ivfpq(data, 4), numpy_scan(data)]
    return engines + symphonies(data)


def symphonies(data: Dataset) -> list[Engine]:
    if data.points.shape[1] < 64:  # the least that SymphonyQG takes
        return []
    return [symphony(data, degree, bits) for degree in (32, 64) for bits in (32, 8)]
