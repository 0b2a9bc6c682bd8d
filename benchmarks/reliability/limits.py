"""Input past each limit, by a little and by all that a body holds, to a server short of memory."""

import resource
import time
from collections.abc import Iterator
from functools import partial

import httpx
import psutil

from orthoplex.database.limits import MAX_VALUES
from orthoplex.server.http.json_limits import WEIGHTS

from .. import serving
from ..costs import peak_memory
from ..report import Targets, table

CAP = 1 << 30  # bytes that the server may allocate, the stacks of its threads included
BODY = 64 << 20
C = "/v1/collections/c/"
POINT = b'{"id":1,"vector":[1]'

Case = tuple[str, str, bytes | Iterator[bytes]]


def listed(opening: bytes, item: bytes, closing: bytes, count: int | None = None) -> bytes:
    """With no `count`, as many items as fit in a body."""
    count = count or (BODY - 1000) // (len(item) + 1)
    return opening + (item + b",") * (count - 1) + item + closing


def long_lists() -> Iterator[Case]:
    insert, metadata = b'{"points":[', b'{"points":[' + POINT + b',"metadata":{"a":['
    for what, route, opening, item, closing, over in [
        ("points", "insert", insert, POINT + b"}", b"]}", 10_001),
        ("empty points", "insert", insert, b"{}", b"]}", 10_001),
        ("queries", "query/batch", b'{"vectors":[', b"[1]", b"]}", 10_001),
        ("ids", "get", b'{"ids":[', b'"a"', b"]}", 10_001),
        ("dimensions in a query", "query", b'{"vector":[', b"1", b"]}", 16_385),
        ("dimensions in a point", "insert", insert + b'{"id":1,"vector":[', b"1", b"]}]}", 16_385),
        ("numbers in metadata", "insert", metadata, b"1", b"]}}]}", 1 << 19),
        ("lists in metadata", "insert", metadata, b"[]", b"]}}]}", 400_000),
        ("conditions", "count", b'{"filter":{"$or":[', b'{"a":1}', b"]}}", 10_001),
        ("empty conditions", "count", b'{"filter":{"$or":[', b"{}", b"]}}", 50_001),
    ]:
        yield f"{over:,} {what}", C + route, listed(opening, item, closing, over)
        weight = 1 + sum(weight * item.count(mark) for mark, weight in WEIGHTS)
        most = (MAX_VALUES - 100) // weight  # that reach the parser at once
        yield f"{most:,} {what}", C + route, listed(opening, item, closing, most)
        yield f"64 MiB of {what}", C + route, listed(opening, item, closing)


def long_values() -> Iterator[Case]:
    for size in (2 << 20, BODY - 1000):
        text, length = b'"%b"' % (b"A" * size), f"{round(size / 2**20)} MiB"
        yield f"An id of {length}", C + "get", b'{"ids":[%b]}' % text
        yield f"A name of {length}", "/v1/collections", b'{"name":%b,"dim":1}' % text
        yield f"A base64 vector of {length}", C + "query", b'{"vector":%b}' % text
        yield f"A number of {length}", C + "query", b'{"id":1,"k":%b}' % (b"9" * size)
        point = b'%b,"metadata":{"a":%b}}' % (POINT, text)
        yield f"Metadata of {length}", C + "insert", b'{"points":[%b]}' % point
    for depth in (33, 5_000_000):
        nested = b'{"$not":' * depth + b"{}" + b"}" * depth
        yield f"A filter {depth:,} deep", C + "count", b'{"filter":%b}' % nested
        point = b'%b,"metadata":%b}' % (POINT, nested)
        yield f"Metadata {depth:,} deep", C + "insert", b'{"points":[%b]}' % point


def cases() -> Iterator[Case]:
    yield "A body of 65 MiB", C + "insert", bytes(65 << 20)
    yield "The same, of no declared length", C + "insert", iter([bytes(1 << 20)] * 65)
    yield "k of 10,001", C + "query", b'{"vector":[1],"k":10001}'
    yield "dim of 16,385", "/v1/collections", b'{"name":"d","dim":16385}'
    index = b'{"tables":4096,"hashes":64,"polytope_dim":2048,"rotation":"gaussian"}'
    yield "An index too large", "/v1/collections", b'{"name":"d","dim":16384,"index":%b}' % index
    for count in (257, MAX_VALUES // 8 - 100):
        fields = b",".join(b'"%d":1' % number for number in range(count))
        yield f"A filter of {count:,} fields", C + "count", b'{"filter":{%b}}' % fields
        yield f"{count:,} unknown fields", C + "count", b"{%b}" % fields
    must, condition = b'{"filter":{"must":[', b'{"key":"a","match":{"value":1}}'
    counting = "/collections/c/points/count"
    yield "70,000 of Qdrant's conditions", counting, listed(must, condition, b"]}}", 70_000)
    yield from long_lists()
    yield from long_values()


def run(targets: Targets) -> None:
    rows: list[tuple[str, int, str, float]] = []

    def send_all(http: httpx.Client) -> None:
        for what, path, body in cases():
            began = time.perf_counter()
            answer = http.post(path, content=body)
            code = answer.json().get("error", {}).get("code")
            rows.append((what, answer.status_code, code, round(time.perf_counter() - began, 3)))

    with serving.orthoplex() as server, httpx.Client(base_url=server.url, trust_env=False) as http:
        http.timeout = httpx.Timeout(60)
        resource.prlimit(server.process.pid, resource.RLIMIT_DATA, (CAP, CAP))
        http.post("/v1/collections", json={"name": "c", "dim": 1}).raise_for_status()
        peak = peak_memory(partial(send_all, http), psutil.Process(server.process.pid))
        version = http.get(C.rstrip("/")).json()["version"]
    title = f"Under a cap of {CAP >> 20:,} MiB; the server held at most {peak >> 20:,} MiB"
    table(title, ("Input", "Status", "Code", "Seconds"), rows)
    targets.at_most("Not refused with 4xx", sum(row[1] // 100 != 4 for row in rows), 0)
    targets.at_most("Writes made", version, 0)
    targets.at_most("The slowest refusal, s", max(row[3] for row in rows), 1)
