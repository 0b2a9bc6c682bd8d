"""Writes and reads that go on while something is broken, and check every answer that they get."""

import itertools
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from tests.reference import distances
from tests.rest import Api, Remote, clustered, eventually, packed, refusal

BASE = clustered(3000, 16)
FAR = 1000  # where new points go, so that they change no answer about the others
PAUSE = 0.01


class Load:
    """`with Load(server, api) as load:`. A request may be refused with 503, and in no other way."""

    def __init__(self, server, api):
        self.docs = api.create(16)
        self.docs.put(BASE)
        self.served, self.refused = Counter(), Counter()
        self._server, self._api = server, api
        self._kept = set()  # the new points whose insert was acknowledged, and no delete
        self._done = threading.Event()

    def __enter__(self):
        self._pool = ThreadPoolExecutor(3)
        self._clients = [self._pool.submit(self._run, a) for a in (self._write, *[self._read] * 2)]
        self.until_served()
        return self

    def __exit__(self, *exception):
        self._done.set()
        self._pool.shutdown()
        for client in self._clients:
            client.result()
        if not any(exception):
            assert set(self.docs.ids()) == self._kept | set(map(str, range(len(BASE))))
            self.docs.drop()

    def until_refused(self):
        before = self.refused["query"]
        self._until(lambda: self.refused["query"] > before)

    def until_served(self):
        self._until(lambda: self._api.get("/readyz").is_success)
        before = self.served.copy()
        self._until(lambda: all(self.served[r] > before[r] + 2 for r in ("query", "delete")))

    def _until(self, condition):
        eventually(lambda: condition() or any(c.done() for c in self._clients), seconds=90)

    def _run(self, act):
        with Api(self._server) as http:
            for turn in itertools.count():
                act(Remote(http, self.docs.name), turn)
                if self._done.is_set():
                    return
                time.sleep(PAUSE)

    def _call(self, docs, route, **body):
        response = docs.send(route, **body)
        if response.is_success:
            self.served[route] += 1
            return response.json()
        assert refusal(response)[:2] == (503, "not_ready")
        assert response.headers["Retry-After"] == "1"
        self.refused[route] += 1
        return None

    def _write(self, docs, turn):
        ids = [f"new-{turn}-{i}" for i in range(8)]
        docs.put(BASE[:8] + FAR + turn, ids)  # never refused
        self.served["insert"] += 1
        self._kept.update(ids)
        if deleted := self._call(docs, "delete", ids=ids[:3]):
            assert deleted["count"] == 3
            self._kept.difference_update(ids[:3])
        if counted := self._call(docs, "count", filter={}):
            assert counted["count"] == len(BASE) + len(self._kept)

    def _read(self, docs, turn):
        query = BASE[turn % len(BASE)] + 0.1
        true = [*map(str, np.argsort(distances(BASE, query, "l2"))[:20])]
        if answer := self._call(docs, "query", vector=packed(query), k=20, exact=True):
            assert [hit["id"] for hit in answer["hits"]] == true
        if answer := self._call(docs, "query", vector=packed(query), k=20):
            assert len(answer["hits"]) == 20
            assert answer["hits"][0]["id"] == true[0]
