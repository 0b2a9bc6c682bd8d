"""The REST API over bare HTTP. Every answer is checked against the server's own models."""

import base64
import itertools
import json
import time

import httpx
import numpy as np
from prometheus_client.parser import text_string_to_metric_families

from orthoplex.database.requests import descriptions as collections
from orthoplex.server.rest.answers import common, points, search

ANSWERS = {
    "insert": points.WriteAnswer,
    "delete": points.WriteAnswer,
    "metadata": points.WriteAnswer,
    "vectors": points.WriteAnswer,
    "count": points.CountAnswer,
    "facets": points.FacetsAnswer,
    "get": points.GetAnswer,
    "scroll": points.ScrollAnswer,
    "query": search.QueryAnswer,
    "query/batch": search.BatchQueryAnswer,
    "rebuild": collections.CollectionInfo,
    "near": search.NearAnswer,
    "duplicates": search.DuplicatesAnswer,
    "fit": search.FitAnswer,
    "evaluate": search.EvaluateAnswer,
    "tune": collections.TunedInfo,
}
NAMES = (f"api-{i}" for i in itertools.count())


def packed(vector):
    return base64.b64encode(np.asarray(vector, "<f4").tobytes()).decode()


def clustered(count, dim, seed=0):
    """Vectors in clusters of about 50, so that each has true neighbours."""
    rng = np.random.default_rng(seed)
    centres = rng.standard_normal((count // 50 + 1, dim))
    noise = 0.4 * rng.standard_normal((count, dim))
    return (centres[rng.integers(len(centres), size=count)] + noise).astype(np.float32)


def refusal(response):
    """The status, code and message of an error."""
    error = common.ErrorAnswer.model_validate_json(response.content).error
    return response.status_code, error.code, error.message


def eventually(condition, seconds=30, pause=0.02):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never came about"
        time.sleep(pause)
    return result


class Api(httpx.Client):
    def __init__(self, server, **options):
        super().__init__(base_url=server.url, trust_env=False, timeout=60, verify=False, **options)
        self.server = server

    def metrics(self):
        """Each sample's value, by its name and the values of its labels."""
        families = text_string_to_metric_families(self.get("/metrics").raise_for_status().text)
        return {
            (sample.name, *(sample.labels[name] for name in sorted(sample.labels))): sample.value
            for family in families
            for sample in family.samples
        }

    def create(self, dim, metric="l2", name=None, **more):
        unnamed = {"dim": dim, "metric": metric} if dim else {}
        body = {"name": name or next(NAMES), **unnamed, **more}
        response = self.post("/v1/collections", json=body)
        assert response.status_code == 201, response.text
        return Remote(self, body["name"])


class Remote:
    """One collection."""

    def __init__(self, http, name):
        self.http, self.name, self.path = http, name, f"/v1/collections/{name}"

    def send(self, route, **body):
        """The response as it is. Unlike httpx, this will write NaN."""
        return self.http.post(f"{self.path}/{route}", content=json.dumps(body))

    def call(self, route, **body):
        response = self.send(route, **body)
        assert response.is_success, response.text
        ANSWERS[route].model_validate_json(response.content, strict=True)
        return response.json()

    def info(self):
        return self.http.get(self.path).raise_for_status().json()

    def settle(self):
        """Leaves no rebuild or linking to come, either of which changes approximate answers."""
        self.call("rebuild", wait=True)
        eventually(lambda: self.info()["index"]["linking"] is None, 120, pause=0.1)

    def drop(self):
        return self.http.delete(self.path).raise_for_status().json()

    def put(self, vectors, ids=None, metadata=None):
        """Ids are row numbers unless given."""
        points = [
            {"id": id, "vector": packed(vector), "metadata": metadata and metadata[i]}
            for i, (id, vector) in enumerate(zip(ids or itertools.count(), vectors, strict=False))
        ]
        for start in range(0, len(points), 10_000):
            written = self.call("insert", points=points[start : start + 10_000])
        return written

    def nearest(self, vector, **options):
        """The ids of a query's hits."""
        return [hit["id"] for hit in self.call("query", vector=packed(vector), **options)["hits"]]

    def nearest_each(self, vectors, **options):
        results = self.call("query/batch", vectors=[*map(packed, vectors)], **options)["results"]
        return [[hit["id"] for hit in result["hits"]] for result in results]

    def scrolled(self, limit=1000, **options):
        after = None
        while True:
            page = self.call("scroll", after=after, limit=limit, **options)
            yield from page["points"]
            if (after := page["next"]) is None:
                return

    def ids(self, **options):
        return [point["id"] for point in self.scrolled(include=[], **options)]
