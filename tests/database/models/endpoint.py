"""An endpoint on loopback that embeds as OpenAI's does, and reranks as Cohere's does."""

import json
import threading
import zlib
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np

DIM = 8


def vector_of(text, dim=DIM):
    return np.random.default_rng(zlib.crc32(text.encode())).standard_normal(dim).astype("<f4")


def score_of(query, passage):
    return zlib.crc32(f"{query}|{passage}".encode()) / 2**32


class Endpoint(ThreadingHTTPServer):
    """`before` may be set to a function of a request's texts, which may give an answer instead."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/v1"
        self.reset()
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def reset(self):
        self.before, self.dim, self.requests = None, DIM, []

    def taken(self):
        """The texts that it has been sent since this was last called, sorted."""
        requests, self.requests = self.requests, []
        return sorted(text for each in requests for text in each["texts"])

    def __exit__(self, *exception):
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        server, body = self.server, json.loads(self.rfile.read(int(self.headers["content-length"])))
        texts = body.get("input") or body["documents"]
        key = self.headers["authorization"]
        server.requests.append({"texts": texts, "model": body["model"], "key": key})
        status, answer, *headers = (server.before and server.before(texts)) or self._usual(body)
        content = json.dumps(answer).encode()
        with suppress(ConnectionError):  # the caller has been killed
            self.send_response(status)
            for header in (*headers, ("content-length", len(content))):
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(content)

    def _usual(self, body):
        """Neither answer is in the order of the texts."""
        if "documents" in body:
            scores = [score_of(body["query"], text) for text in body["documents"]]
            results = [{"index": i, "relevance_score": score} for i, score in enumerate(scores)]
            return 200, {"results": sorted(results, key=lambda each: -each["relevance_score"])}
        if "" in body["input"] or len(body["input"]) > 2048:
            return 400, {"error": {"message": "'$.input' is invalid"}}
        vectors = [vector_of(text, self.server.dim).tolist() for text in body["input"]]
        return 200, {"data": [{"index": i, "embedding": v} for i, v in enumerate(vectors)][::-1]}

    def log_message(self, *arguments):
        pass
