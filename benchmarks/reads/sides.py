"""Our three interfaces. A request is made ready before it is timed, and read afterwards."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import orjson

import orthoplex
from orthoplex.client.blocking import BlockingRoutes
from orthoplex.client.wire import pack

from .. import serving, traffic
from .answers import Answer, joined, of_facets
from .asks import Ask
from .folders import MAIN, MULTI, SPARSE

LOCAL, REST, QDRANT_REST, PEER = "local", "rest", "qdrant-rest", "peer"


class Side(ABC):
    def cpu_seconds(self) -> float:
        """Of all threads of the process that holds the data."""
        return time.process_time()

    @abstractmethod
    def takes(self, ask: Ask) -> bool: ...

    @abstractmethod
    def ready(self, ask: Ask) -> Callable[[], Any]: ...

    def read(self, ask: Ask, result: Any) -> Answer:
        assert isinstance(result, Answer)
        return result

    def answer(self, ask: Ask) -> Answer:
        return self.read(ask, self.ready(ask)())


class Local(Side):
    """Like the peer, it is timed until it has lists of the ids, the scores and any payloads."""

    def __init__(self, client: BlockingRoutes) -> None:
        self._client = client

    def takes(self, ask: Ask) -> bool:
        return ask.method is not None

    def ready(self, ask: Ask) -> Callable[[], Any]:
        arguments = ask.ours
        if points := arguments.get("points"):
            vectors = {"": [point["vector"] for point in points]}
            arguments = {"ids": [point["id"] for point in points], "vectors": vectors}
            if ask.method == "insert":
                vectors[SPARSE] = [point["vectors"][SPARSE] for point in points]
                arguments["metadata"] = [point["metadata"] for point in points]
        call = partial(getattr(self._client, str(ask.method)), ask.collection, **arguments)
        has_payloads = bool(arguments.get("include"))
        has_scores = bool(arguments.keys() & {"using", "text", "searches", "direction"})

        def hits(found: Any) -> Answer:
            payloads = [hit.metadata for hit in found] if has_payloads else ()
            return Answer(found.ids, found.scores if has_scores else found.distances, payloads)

        def points_of(found: Any) -> Answer:
            return Answer(found.ids, (), found.metadata)

        readers: dict[str | None, Callable[[Any], Any]] = {
            "query": hits,
            "query_batch": lambda found: list(map(hits, found)),
            "count": lambda count: Answer([count]),
            "facets": lambda found: of_facets([(x.value, x.count) for x in found.values]),
            "get": points_of,
            "scroll": points_of,
        }
        reader = readers.get(ask.method)
        return (lambda: reader(call())) if reader else call

    def read(self, ask: Ask, result: Any) -> Answer:
        if isinstance(result, list):
            return joined(result)
        if ask.method == "query" and not ask.ours.keys() & {"using", "text", "searches"}:
            result = result._replace(scores=1 - result.scores)
        return super().read(ask, result)


class Served(Side):
    """Ready-made bytes on one connection. The CPU time is the server's."""

    def __init__(self, server: serving.Running) -> None:
        self._server = server
        self._connection = traffic.Connection(server.port)

    def cpu_seconds(self) -> float:
        time.sleep(0.0005)  # another process's clock is brought up to date when it goes to sleep
        return self._server.cpu_seconds()

    def _sending(self, method: str, path: str, body: object) -> Callable[[], bytes]:
        return partial(self._connection.exchange, traffic.request(method, path, body))


def _packed(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return pack(value)
    if isinstance(value, dict):
        return {key: _packed(member) for key, member in value.items()}
    return list(map(_packed, value)) if isinstance(value, list) else value


def _listed(items: list[Any], payload: str) -> Answer:
    scored = [x for x in items if "score" in x or "distance" in x]
    scores = [x["score"] if "score" in x else 1 - x["distance"] for x in scored]
    return Answer([x["id"] for x in items], scores, [x[payload] for x in items if x.get(payload)])


class Rest(Served):
    def takes(self, ask: Ask) -> bool:
        return ask.method is not None

    def ready(self, ask: Ask) -> Callable[[], Any]:
        routes = {
            "query_batch": "query/batch",
            "set_vectors": "vectors",
            "edit_metadata": "metadata",
        }
        path = f"/v1/collections/{ask.collection}/{routes.get(str(ask.method), ask.method)}"
        if ask.method == "fields":
            return self._sending("GET", path, None)
        return self._sending("POST", path, _packed(ask.ours))

    def read(self, ask: Ask, result: Any) -> Answer:
        body = orjson.loads(result)
        if ask.method == "count":
            return Answer([body["count"]])
        if ask.method == "facets":
            return of_facets([(x["value"], x["count"]) for x in body["values"]])
        if ask.method == "query_batch":
            return joined([_listed(each["hits"], "metadata") for each in body["results"]])
        return _listed(body["hits" if ask.method == "query" else "points"], "metadata")


class QdrantRest(Served):
    def takes(self, ask: Ask) -> bool:
        return ask.route is not None

    def ready(self, ask: Ask) -> Callable[[], Any]:
        method, _, route = str(ask.route).rpartition(" ")
        return self._sending(method or "POST", f"/collections/{ask.collection}/{route}", ask.qdrant)

    def read(self, ask: Ask, result: Any) -> Answer:
        body = orjson.loads(result)["result"]
        if ask.route == "points/count":
            return Answer([body["count"]])
        if ask.route == "facet":
            return of_facets([(x["value"], x["count"]) for x in body["hits"]])
        if ask.route == "points/query/batch":
            return joined([_listed(each["points"], "payload") for each in body])
        if ask.route == "points/query/groups":
            return _listed([hit for group in body["groups"] for hit in group["hits"]], "payload")
        return _listed(body if ask.route == "points" else body["points"], "payload")


@contextmanager
def opened(interface: str, folder: Path) -> Iterator[Side]:
    if interface == LOCAL:
        with orthoplex.open(folder) as client:
            yield _loaded(Local(client))
    else:
        with serving.orthoplex(data_dir=folder) as server:
            yield _loaded(Rest(server) if interface == REST else QdrantRest(server))


def _loaded(side: Side) -> Side:
    for name in (MULTI, MAIN):
        side.ready(Ask("count", {}, "points/count", {}, name))()
    return side
