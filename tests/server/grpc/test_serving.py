"""The port, keys, TLS, workers and health checks, and a client that shares no code with us."""

import json
import os
import socket
import subprocess
import tempfile
from contextlib import closing
from datetime import datetime

import grpc
import psutil
import pytest
import trustme
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed448, ed25519
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_health.v1.health_pb2_grpc import HealthStub
from qdrant_client import models

from orthoplex.server.grpc.port import with_grpc_port
from orthoplex.server.options import CannotStart, Options
from tests.programs import program
from tests.rest import Api, eventually
from tests.server.grpc.calling import Rpc, grpc_client, message, refusal
from tests.server.grpc.test_limits import long_count
from tests.server.test_deadlines import let_it_work
from tests.serving import KEY, ORTHOPLEX, READ_KEY, Server

DOT = {"params": {"size": 2, "distance": "Dot"}}


def test_grpcurl_finds_the_services_and_uses_them(keyed_server):
    grpcurl = program("grpcurl", f"{tempfile.gettempdir()}/orthoplex-grpcurl/bin/grpcurl")

    def run(what, body=None, key=KEY):
        flags = ["-plaintext", "-H", f"api-key: {key}", *(["-d", json.dumps(body)] if body else [])]
        command = [grpcurl, *flags, f"127.0.0.1:{keyed_server.grpc_port}", what]
        done = subprocess.run(command, capture_output=True, text=True, env={}, timeout=60)
        return json.loads(done.stdout) if done.stdout.startswith("{") else done.stdout + done.stderr

    assert {"qdrant.Points", "qdrant.Collections", "qdrant.Snapshots"} < set(run("list").split())
    assert "Unauthenticated" in run("list", key="wrong")
    assert run("grpc.health.v1.Health/Check") == {"status": "SERVING"}
    named = {"collection_name": "grpcurl"}
    assert run("qdrant.Collections/Create", named | {"vectors_config": DOT})["result"]
    payload = {"year": {"integerValue": "1959"}}
    point = {"id": {"num": "7"}, "vectors": {"vector": {"data": [1, 2]}}, "payload": payload}
    upsert = named | {"points": [point], "wait": True}
    assert run("qdrant.Points/Upsert", upsert)["result"]["status"] == "Completed"
    query = {"query": {"nearest": {"dense": {"data": [2, 1]}}}, "with_payload": {"enable": True}}
    hits = run("qdrant.Points/Query", named | query)["result"]
    assert hits == [{"id": {"num": "7"}, "payload": payload, "score": 4}]
    assert run("qdrant.Collections/Delete", named)["result"]
    assert "NotFound" in run("qdrant.Points/Count", named)


def test_keys_come_in_either_header_and_health_needs_none(keyed_server):
    create = message("Collections/Create", collection_name="keys").SerializeToString()
    with Rpc(keyed_server) as rpc, Api(keyed_server) as api:
        for header, scheme in [("api-key", ""), ("authorization", "Bearer ")]:
            for key, code in [(READ_KEY, "PERMISSION_DENIED"), (KEY[1:], "UNAUTHENTICATED")]:
                metadata = [(header, scheme + key), ("trace-bin", b"\xff")]
                assert refusal(rpc.send, "Collections/Create", create, metadata=metadata)[0] == code
            rpc.send("Collections/List", b"", metadata=[(header, scheme + READ_KEY)])
        assert refusal(rpc, "Collections/List")[0] == "UNAUTHENTICATED"
        about = rpc("Qdrant/HealthCheck")
        assert {"title": about.title, "version": about.version} == api.get("/").json()
        health = HealthStub(rpc.channel).Check(HealthCheckRequest(), timeout=60)
        assert health.status == HealthCheckResponse.SERVING


def test_every_worker_answers_and_sees_each_write(keyed_server):
    def listening():
        workers = psutil.Process(keyed_server.process.pid).children()
        sockets = [each for worker in workers for each in worker.net_connections()]
        return sum(s.status == "LISTEN" and s.laddr.port == keyed_server.grpc_port for s in sockets)

    eventually(lambda: listening() == 2)
    named = {"collection_name": "workers"}
    for id in range(12):  # each connection goes to either worker
        with Rpc(keyed_server, KEY) as writer, Rpc(keyed_server, READ_KEY) as reader:
            if not id:
                writer("Collections/Create", **named)
            writer(
                "Points/Upsert", **named, points=[{"id": {"num": id}, "vectors": {"vectors": {}}}]
            )
            assert reader("Points/Count", **named).result.count == id + 1


@pytest.mark.parametrize("compression", [grpc.Compression.Gzip, grpc.Compression.Deflate])
def test_a_message_may_be_compressed(server, name, compression):
    with closing(grpc_client(server)) as client, Rpc(server) as rpc:
        client.create_collection(name, models.VectorParams(size=1000, distance="Dot"))
        point = {"id": {"num": 1}, "vectors": {"vector": {"data": [1] * 1000}}}
        upsert = message("Points/Upsert", collection_name=name, points=[point])
        rpc.send("Points/Upsert", upsert.SerializeToString(), compression=compression)
        assert client.retrieve(name, [1], with_vectors=True)[0].vector == [1] * 1000


def test_a_burst_on_one_connection_waits_and_is_not_refused(rpc, name):
    rpc("Collections/Create", collection_name=name)
    upsert = rpc.channel.unary_unary("/qdrant.Points/Upsert")
    points = [{"id": {"num": id}, "vectors": {"vectors": {}}} for id in range(400)]
    sent = [message("Points/Upsert", collection_name=name, points=[each]) for each in points]
    for call in [upsert.future(each.SerializeToString(), timeout=60) for each in sent]:
        call.result()
    assert rpc("Points/Count", collection_name=name).result.count == 400


def test_a_client_may_ping_an_idle_connection(server):
    """As Qdrant's Go client does. By default, gRPC answers the fourth with GOAWAY."""

    def frame(kind, flags=0, content=b""):
        return len(content).to_bytes(3) + bytes([kind, flags, 0, 0, 0, 0]) + content

    with socket.create_connection(("127.0.0.1", server.grpc_port), timeout=60) as connection:
        connection.sendall(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + frame(4) + frame(4, 1))
        for count in range(10):
            connection.sendall(frame(6, 0, count.to_bytes(8)))
            received = b""
            while frame(6, 1, count.to_bytes(8)) not in received:
                received += (more := connection.recv(4096))
                assert more, received


@pytest.mark.parametrize("workers", [1, 2])
def test_a_second_server_cannot_share_the_port(keyed_server, tmp_path, workers):
    flags = "--port=0", f"--grpc-port={keyed_server.grpc_port}", f"--workers={workers}"
    done = subprocess.run(
        [ORTHOPLEX, "serve", *flags], cwd=tmp_path, capture_output=True, text=True, timeout=60
    )
    assert done.returncode == 1
    assert done.stderr.endswith("already in use on 127.0.0.1; choose another with --grpc-port\n")


def test_the_port_stays_taken_while_no_worker_listens(monkeypatch):
    from orthoplex.cli.server import serve

    def options(port):
        flags = ["--workers=2", f"--grpc-port={port}"]
        return Options(**serve.run.make_context("serve", flags).params)

    monkeypatch.setattr(os, "environ", os.environ.copy())
    with (
        with_grpc_port(options(0)) as first,
        pytest.raises(CannotStart, match="in use"),
        with_grpc_port(options(first.grpc_port)),
    ):
        pass


@pytest.mark.long
def test_tls_the_log_a_stop_amid_work_and_a_restart(tmp_path):
    authority = trustme.CA()
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "p")
    flags = "--tls-cert", "p", "--access-log", "--log-format=json", "--work-seconds=2"
    with Server(tmp_path, *flags, "--grpc-port=0") as server, Api(server) as api:
        port, trusted = server.grpc_port, authority.cert_pem.bytes()
        sockets = psutil.Process(server.process.pid).net_connections()
        hosts = {each.laddr.ip.removeprefix("::ffff:") for each in sockets}
        assert hosts == {"127.0.0.1"}
        with Rpc(server) as plain, Rpc(server, trusted=trusted) as rpc:
            assert refusal(plain, "Collections/List")[0] == "UNAVAILABLE"
            working = rpc.channel.unary_unary("/qdrant.Points/Count").future(long_count(api))
            let_it_work(server)
            server.stop()
            assert "--work-seconds" in working.exception().details()  # so it was waited for
        lines = [*map(json.loads, server.output.splitlines())]
        assert {line["level"] for line in lines} == {"info"}
        last = [line for line in lines if "path" in line][-1]
        assert (last["client"], last["path"]) == ("127.0.0.1", "/qdrant.Points/Count")
        assert server.process.returncode == 0

        server.flags = (*flags, f"--grpc-port={port}", "--workers=2")
        with Rpc(server.start(), trusted=trusted) as rpc:
            assert len(rpc("Collections/List").collections) == 1


def test_it_is_off_unless_it_is_asked_for(tmp_path):
    with Server(tmp_path) as server:
        process = psutil.Process(server.process.pid)
        listening = [s.laddr.port for s in process.net_connections() if s.status == "LISTEN"]
        assert listening == [server.port]
        assert not any("cygrpc" in each.path for each in process.memory_maps())


@pytest.mark.parametrize(
    ("key", "digest"),
    [
        (ed25519.Ed25519PrivateKey.generate(), None),
        (ed448.Ed448PrivateKey.generate(), None),
        (ec.generate_private_key(ec.SECP521R1()), hashes.SHA512()),
    ],
    ids=["Ed25519", "Ed448", "P-521"],
)
def test_a_key_that_grpc_cannot_sign_with_is_refused_at_the_start(tmp_path, key, digest):
    name, dates = x509.Name([]), (datetime(year, 1, 1) for year in (2020, 2120))
    certificate = x509.CertificateBuilder(name, name, key.public_key(), 1, *dates).sign(key, digest)
    pem, form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    secret = key.private_bytes(pem, form, serialization.NoEncryption())
    (tmp_path / "p").write_bytes(secret + certificate.public_bytes(pem))
    command = [ORTHOPLEX, "serve", "--port=0", "--grpc-port=0", "--tls-cert=p", "--workers=2"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stdout) == (1, "")
    assert done.stderr.startswith("orthoplex: gRPC cannot use the key in p; it takes RSA")
    assert os.listdir(tmp_path) == ["p"]
