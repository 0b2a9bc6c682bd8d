"""Each database behind one interface. The peers build with their defaults, but for one segment.

Chroma's telemetry is turned off. `qdrant-edge-py` has none, and LanceDB sends none unless asked to.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any, Protocol

import chromadb
import lancedb
import pyarrow as pa
import qdrant_edge as edge
from lancedb.index import HnswFlat

import orthoplex

from ..cached_folders import OUR_FORMAT
from ..datasets import Dataset
from ..engines import OURS, rising
from ..truth import Array
from ..waiting import CALM_SECONDS, until_linked

K, NAME, BATCH = 10, "bench", 5000
RECALLS = (0.95, 0.99)  # that ours is asked for

Search = Callable[[Any], tuple[Sequence[Any], Sequence[float]]]  # a query's ids and distances


class Mark(Protocol):
    def __call__(self, idle: float = 0) -> None:
        """Notes the time, less the seconds spent making sure that no work was left."""


class Database(ABC):
    name: str
    tag: str  # names its cached folder
    knobs: Sequence[float] = tuple(rising(K, 1000))
    takes_lists = False  # which it reads faster than arrays

    @abstractmethod
    def load(self, folder: Path, data: Dataset, stored: Mark, indexed: Mark) -> None:
        """Calls `stored` once all points are on disk and can be found, and later `indexed`."""

    @abstractmethod
    def opened(self, folder: Path, metric: str, knob: float) -> AbstractContextManager[Search]: ...


class Orthoplex(Database):
    name, tag, knobs = OURS, OUR_FORMAT, RECALLS

    def __init__(self, sample: Array | None = None) -> None:
        """With a `sample` of queries, it is tuned to those whenever it is opened."""
        self._sample = sample
        self.name += ", tuned" * (sample is not None)

    def load(self, folder: Path, data: Dataset, stored: Mark, indexed: Mark) -> None:
        with orthoplex.open(folder) as client:
            client.create_collection(NAME, data.points.shape[1], data.metric)
            client.insert(NAME, range(len(data.points)), data.points)
            client.query(NAME, data.queries[0])
            stored()
            until_linked(client, NAME)
        indexed(idle=CALM_SECONDS)

    @contextmanager
    def opened(self, folder: Path, metric: str, knob: float) -> Iterator[Search]:
        with orthoplex.open(folder) as client:
            if self._sample is not None:
                client.tune(NAME, self._sample, k=K, recall=knob)

            def search(query: Any) -> Any:
                found = client.query(NAME, query, k=K, recall=knob, include=[])
                return found.ids, found.distances

            yield search


class Qdrant(Database):
    name, tag, takes_lists = "Qdrant", f"qdrant-{version('qdrant-edge-py')}", True

    def load(self, folder: Path, data: Dataset, stored: Mark, indexed: Mark) -> None:
        distance = {"cosine": "Cosine", "l2": "Euclid", "dot": "Dot"}[data.metric]
        config = edge.EdgeConfig(
            edge.EdgeVectorParams(data.points.shape[1], getattr(edge.Distance, distance)),
            optimizers=edge.EdgeOptimizersConfig(default_segment_number=1, max_segment_size=10**8),
        )
        with closing(edge.EdgeShard.create(str(folder), config)) as shard:
            for start in range(0, len(data.points), BATCH):
                rows = enumerate(data.points[start : start + BATCH].tolist(), start)
                shard.update(edge.UpdateOperation.upsert_points([edge.Point(*x) for x in rows]))
            shard.flush()
            stored()
            shard.optimize()
        indexed()

    @contextmanager
    def opened(self, folder: Path, metric: str, knob: float) -> Iterator[Search]:
        params = edge.SearchParams(hnsw_ef=int(knob))
        with closing(edge.EdgeShard.load(str(folder))) as shard:

            def search(query: Any) -> Any:
                hits = shard.query(
                    edge.QueryRequest(K, query=edge.Query.Nearest(query), params=params)
                )
                return [hit.id for hit in hits], [hit.score for hit in hits]

            yield search


class Chroma(Database):
    name, tag = "Chroma", f"chroma-{version('chromadb')}"

    def _client(self, folder: Path) -> Any:
        settings = chromadb.Settings(anonymized_telemetry=False, chroma_otel_collection_endpoint="")
        return closing(chromadb.PersistentClient(folder, settings))

    def load(self, folder: Path, data: Dataset, stored: Mark, indexed: Mark) -> None:
        space = {"hnsw": {"space": {"dot": "ip"}.get(data.metric, data.metric)}}
        with self._client(folder) as client:
            made = client.create_collection(NAME, configuration=space, embedding_function=None)
            for start in range(0, len(data.points), BATCH):
                batch = data.points[start : start + BATCH]
                made.add([str(start + row) for row in range(len(batch))], batch)
            stored()
        indexed()

    @contextmanager
    def opened(self, folder: Path, metric: str, knob: float) -> Iterator[Search]:
        """It reads `ef_search` when it loads its index, which is at the first query."""
        with self._client(folder) as client:
            collection = client.get_collection(NAME, embedding_function=None)
            if collection.configuration_json["hnsw"]["ef_search"] != knob:
                collection.modify(configuration={"hnsw": {"ef_search": int(knob)}})

            def search(query: Any) -> Any:
                found = collection.query(query, n_results=K, include=["distances"])
                return found["ids"][0], found["distances"][0]

            yield search


class Lance(Database):
    """With a graph over whole vectors, since its default index is quantised, and loses recall."""

    name, tag = "LanceDB", f"lancedb-{version('lancedb')}"

    def load(self, folder: Path, data: Dataset, stored: Mark, indexed: Mark) -> None:
        vectors = pa.FixedSizeListArray.from_arrays(data.points.ravel(), data.points.shape[1])
        rows = pa.table({"id": range(len(data.points)), "vector": vectors})
        table = lancedb.connect(folder).create_table(NAME, rows)
        stored()
        table.create_index("vector", config=HnswFlat(distance_type=data.metric, num_partitions=1))
        indexed()

    @contextmanager
    def opened(self, folder: Path, metric: str, knob: float) -> Iterator[Search]:
        table = lancedb.connect(folder).open_table(NAME)

        def search(query: Any) -> Any:
            asked = table.search(query).distance_type(metric).ef(int(knob)).limit(K)
            found = asked.select(["id", "_distance"]).to_arrow()
            return found["id"].to_pylist(), found["_distance"].to_pylist()

        yield search


DATABASES = (Orthoplex(), Qdrant(), Chroma(), Lance())
