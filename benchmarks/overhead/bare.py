"""The least that a Python server can do for a query: no routes, keys, limits, checks or metrics.

    python -m benchmarks.overhead.bare INDEX --host HOST --port PORT

It searches together the queries that come in one turn of the loop, as Orthoplex does.
"""

import argparse
import asyncio
from typing import Any

import httptools
import msgspec
import numpy as np
import uvloop

from orthoplex import Index

HEAD = b"HTTP/1.1 200 OK\r\ncontent-type: application/json\r\ncontent-length: %d\r\n\r\n%b"


def metadata(row: int) -> dict[str, Any]:
    return {"half": ("even", "odd")[row % 2], "year": 1950 + row % 73}


class Query(msgspec.Struct):
    vector: bytes


class Hit(msgspec.Struct, gc=False):
    id: str
    distance: float
    metadata: msgspec.Raw


class Searches:
    def __init__(self, index: Index) -> None:
        self._index, self._waiting = index, list[tuple[bytes, Any]]()
        self._ids = [*map(str, range(len(index)))]
        self._texts = [msgspec.Raw(msgspec.json.encode(metadata(i))) for i in range(len(index))]

    def ask(self, vector: bytes, transport: Any) -> None:
        if not self._waiting:
            asyncio.get_running_loop().call_soon(self._answer)
        self._waiting.append((vector, transport))

    def _answer(self) -> None:
        (vectors, transports), self._waiting = zip(*self._waiting, strict=True), []
        queries = np.frombuffer(b"".join(vectors), np.float32).reshape(len(vectors), -1)
        found, ids, texts = self._index.search(queries), self._ids, self._texts
        answers = zip(transports, found.rows.tolist(), found.distances.tolist(), strict=True)
        for transport, rows, distances in answers:
            hits = [Hit(ids[r], d, texts[r]) for r, d in zip(rows, distances, strict=True)]
            body = msgspec.json.encode({"hits": hits})
            transport.write(HEAD % (len(body), body))


class Connection(asyncio.Protocol):
    _decode = msgspec.json.Decoder(Query).decode

    def __init__(self, searches: Searches) -> None:
        self._searches, self._parser, self._body = searches, httptools.HttpRequestParser(self), b""

    def connection_made(self, transport: Any) -> None:
        self._transport = transport

    def data_received(self, data: bytes) -> None:
        self._parser.feed_data(data)

    def on_body(self, body: bytes) -> None:
        self._body += body

    def on_message_complete(self) -> None:
        if self._body:
            self._searches.ask(self._decode(self._body).vector, self._transport)
        else:  # a probe
            self._transport.write(HEAD % (0, b""))
        self._body = b""


async def serve(index: str, host: str, port: str) -> None:
    searches, loop = Searches(Index.load(index)), asyncio.get_running_loop()
    await (await loop.create_server(lambda: Connection(searches), host, int(port))).serve_forever()


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    for argument in ("index", "--host", "--port"):
        parser.add_argument(argument)
    uvloop.run(serve(**vars(parser.parse_args())))
