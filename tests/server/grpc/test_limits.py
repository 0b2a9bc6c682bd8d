"""Messages that are too large, too deep or too slow, and work that nobody waits for."""

import random
import resource
import threading
from concurrent.futures import ThreadPoolExecutor

import grpc
import psutil
import pytest
from google.protobuf.internal.encoder import _VarintBytes
from qdrant_client.conversions.conversion import RestToGrpc

from orthoplex.database.errors import ApiError
from orthoplex.server.grpc import parsing
from tests.rest import Api, eventually
from tests.server.grpc.calling import METHODS, Rpc, message, refusal
from tests.server.qdrant.samples import some_payload
from tests.server.test_deadlines import let_it_work
from tests.serving import Server

MIB = 1 << 20
CAP = 700 * MIB  # beyond what the server has at rest


def field(method, path, content):
    """The bytes of a request in which the field at that dotted path holds `content`."""
    kind, numbers = METHODS[method].input_type, []
    for name in path.split("."):
        numbers.append(kind.fields_by_name[name].number)
        kind = kind.fields_by_name[name].message_type
    for number in reversed(numbers):
        content = _VarintBytes(number << 3 | 2) + _VarintBytes(len(content)) + content
    return content


def flood(method, path, item, size=60 * MIB):
    outer, _, _ = path.rpartition(".")
    one = field(method, path, item)[len(field(method, outer, b"")) if outer else 0 :]
    items = one * (size // len(one))
    return field(method, outer, items) if outer else items


@pytest.fixture(scope="module")
def capped(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("capped"), "--grpc-port=0") as server, Rpc(server) as rpc:
        rpc("Collections/Create", collection_name="c")
        process = psutil.Process(server.process.pid)
        process.rlimit(resource.RLIMIT_DATA, (process.memory_info().data + CAP,) * 2)
        yield rpc
        assert rpc("Points/Count", collection_name="c").result.count == 0
    assert (server.process.returncode, "Traceback" in server.output) == (0, False), server.output


@pytest.mark.long
@pytest.mark.parametrize("compression", [None, grpc.Compression.Gzip])
def test_a_message_past_the_limit_is_refused_before_it_is_held(capped, compression):
    code, text = refusal(capped.send, "Points/Upsert", bytes(CAP), compression=compression)
    assert (code, "larger than max" in text) == ("RESOURCE_EXHAUSTED", True)


@pytest.mark.long
@pytest.mark.parametrize(
    ("method", "path"),
    [
        ("Points/Upsert", "points"),
        ("Points/QueryBatch", "query_points"),
        ("Points/Count", "filter.must"),
        ("Points/DeletePayload", "keys"),
        ("Points/SetPayload", "payload.value.list_value.values"),
    ],
)
def test_a_flood_of_empty_items_is_refused_before_it_is_parsed(capped, method, path):
    code, text = refusal(capped.send, method, flood(method, path, b""))
    assert (code, "5,000,000 fields" in text) == ("INVALID_ARGUMENT", True)


@pytest.mark.long
@pytest.mark.parametrize(
    ("method", "path", "items"),
    [
        ("Points/Upsert", "points", 1_200_000),
        ("Points/QueryBatch", "query_points", 300_000),
        ("Points/Query", "prefetch", 500_000),
        ("Points/SetPayload", "payload.value.list_value.values", 2_400_000),
    ],
)
def test_the_largest_flood_that_is_parsed_fits_too(capped, method, path, items):
    code, text = refusal(capped.send, method, flood(method, path, b"", 2 * items))
    assert (code, "5,000,000 fields" in text) == ("INVALID_ARGUMENT", False)


@pytest.mark.long
def test_a_flood_of_packed_integers_is_refused(capped):
    data = field("Points/Count", "filter.must.field.match.integers.integers", bytes(60 * MIB))
    assert "5,000,000 fields" in refusal(capped.send, "Points/Count", data)[1]


@pytest.mark.long
def test_many_large_messages_at_once_fit(capped):
    data = field("Points/Search", "vector", bytes(20 * MIB))
    with ThreadPoolExecutor(48) as pool:
        codes = {*pool.map(lambda _: refusal(capped.send, "Points/Search", data)[0], range(48))}
    assert codes <= {"INVALID_ARGUMENT", "RESOURCE_EXHAUSTED"}


@pytest.mark.long
@pytest.mark.parametrize("padding", [0, 2 * MIB])
@pytest.mark.parametrize("depth", [40, 5000])
@pytest.mark.parametrize(
    ("method", "path", "level"),
    [
        ("Points/Count", "filter", ".must.filter"),
        ("Points/SetPayload", "payload.value", ".list_value.values"),
        ("Points/Query", "prefetch", ".prefetch.prefetch.prefetch"),
    ],
)
def test_a_deeply_nested_message_is_refused(capped, method, path, level, depth, padding):
    data = field(method, path + level * depth, b"") + field(method, "collection_name", b"c")
    unknown = b"\xfa\x07" + _VarintBytes(padding) + bytes(padding)
    code, text = refusal(capped.send, method, data + unknown)
    assert (code, "nested more than" in text) == ("INVALID_ARGUMENT", True), text


def test_counting_fields_lets_through_just_what_the_parser_does(monkeypatch):
    rng, kind = random.Random(0), METHODS["Points/Upsert"].input_type

    def outcome(data, uncounted):
        monkeypatch.setattr(parsing, "UNCOUNTED_BYTES", uncounted)
        try:
            return parsing.parsed(kind, data).SerializeToString(deterministic=True)
        except ApiError:
            return None

    sparse = {"vector": {"sparse": {"indices": [1, 300], "values": [1, 2]}}}
    passed = 0
    for _ in range(500):
        payload = RestToGrpc.convert_payload(some_payload(rng))
        point = {"id": {"num": 2**63}, "vectors": sparse, "payload": payload}
        data = bytearray(message("Points/Upsert", points=[point]).SerializeToString())
        assert outcome(bytes(data), 0) == outcome(bytes(data), MIB) is not None
        data[rng.randrange(len(data))] = rng.randrange(256)
        counted = outcome(bytes(data), 0)
        assert counted in (None, outcome(bytes(data), MIB))  # it also refuses proto2's groups
        passed += counted is not None
    assert 50 < passed < 450


@pytest.mark.long
def test_stalled_messages_and_long_work_end(tmp_path):
    flags = "--grpc-port=0", "--client-seconds=1", "--work-seconds=0.3"
    with Server(tmp_path, *flags) as server, Api(server) as api, Rpc(server) as rpc:
        ended = threading.Event()
        silent = rpc.channel.stream_unary("/qdrant.Points/Count")
        try:
            code, text = refusal(silent, iter(ended.wait, True), timeout=60)
        finally:
            ended.set()
        assert (code, "1 seconds to arrive" in text) == ("DEADLINE_EXCEEDED", True)
        code, text = refusal(rpc.send, "Points/Count", long_count(api))
        assert (code, "--work-seconds" in text) == ("DEADLINE_EXCEEDED", True)


@pytest.mark.long
def test_refusing_calls_that_grpc_has_ended_logs_nothing(tmp_path):
    def send(number):
        compression = grpc.Compression.Gzip if number % 2 else None
        return refusal(rpc.send, "Points/Upsert", bytes(2 * MIB), compression=compression)[0]

    server = Server(tmp_path, "--grpc-port=0", "--max-body-mib=1")
    with server, Rpc(server) as rpc, ThreadPoolExecutor(6) as pool:
        assert {*pool.map(send, range(1000))} == {"RESOURCE_EXHAUSTED"}
    assert "Traceback" not in server.output


def long_count(api):
    """Five thousand passes over a million values."""
    docs = api.create(1)
    docs.put([[0]] * 10_000, metadata=[{"f": list(range(100))}] * 10_000)
    wide = [{"field": {"key": "f", "range": {"gt": -bound}}} for bound in range(5000)]
    request = message("Points/Count", collection_name=docs.name, filter={"should": wide})
    return request.SerializeToString()


@pytest.mark.long
def test_overload_says_when_to_retry_and_work_stops_when_its_client_leaves(tmp_path):
    flags = "--grpc-port=0", "--max-requests=1"
    with Server(tmp_path, *flags) as server, Api(server) as api, Rpc(server) as rpc:
        working = rpc.channel.unary_unary("/qdrant.Points/Count").future(long_count(api))
        let_it_work(server)
        with pytest.raises(grpc.RpcError) as refused:
            rpc("Collections/List")
        assert refused.value.code().name == "RESOURCE_EXHAUSTED"
        assert dict(refused.value.trailing_metadata())["retry-after"] == "1"
        assert working.cancel()
        left = "orthoplex_request_duration_seconds_count", "POST", "/qdrant.Points/Count", "499"
        eventually(lambda: api.metrics().get(left) == 1)
        assert len(rpc("Collections/List").collections) == 1
    assert "Traceback" not in server.output
