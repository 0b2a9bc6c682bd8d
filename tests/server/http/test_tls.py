"""Our clients over TLS, and the end of a connection that has it."""

import socket
import ssl
from http.client import HTTPResponse

import numpy as np
import pytest
import trustme

from orthoplex.client import Client, UnreachableError
from tests.client.test_transport import connect  # noqa: F401
from tests.rest import NAMES, eventually
from tests.serving import Server

VECTORS = np.random.default_rng(0).standard_normal((2000, 768)).astype(np.float32)


@pytest.fixture(scope="module")
def secure(tmp_path_factory):
    folder, authority = tmp_path_factory.mktemp("tls"), trustme.CA()
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(folder / "p")
    with Server(folder, "--tls-cert", "p", "--client-seconds=0") as server:
        server.trusting = ssl.create_default_context()
        authority.configure_trust(server.trusting)
        yield server


def test_a_client_checks_the_certificate_on_every_path(secure, connect, tmp_path):  # noqa: F811
    for verify in (secure.trusting, False):
        client, name = connect(secure.url, verify=verify), next(NAMES)
        client.create_collection(name, 768)
        client.insert(name, range(100), VECTORS[:100])
        assert client.query(name, VECTORS[7], k=1).ids == ["7"]
        assert client.backup(tmp_path / "b", name) == {name: 100}
        assert client.restore(tmp_path / "b", replace=True) == {name: 100}
        client.close()
    wrong_host = secure.url.replace("127.0.0.1", "localhost")
    for client in connect(secure.url), connect(wrong_host, verify=secure.trusting):
        for call, argument in ((client.count, name), (client.backup, tmp_path / "c")):
            with pytest.raises(UnreachableError, match="CERTIFICATE_VERIFY_FAILED"):
                call(argument)
        client.close()


def test_a_stop_waits_for_a_slow_reader_and_for_no_idle_client(secure):
    def sending(request):
        plain = socket.create_connection(("127.0.0.1", secure.port), timeout=60)
        connection = secure.trusting.wrap_socket(plain, server_hostname="127.0.0.1")
        connection.sendall(request)
        return connection

    with Client(secure.url, verify=secure.trusting) as idle:
        idle.create_collection("large", 768, index={"links": 0})
        idle.insert("large", range(len(VECTORS)), VECTORS)
        body = b'{"limit": 2000, "encoding": "base64"}'
        head = b"POST /v1/collections/large/scroll HTTP/1.1\r\nHost: localhost\r\n"
        head += b"Content-Length: %d\r\n\r\n" % len(body)
        with sending(b"") as silent, sending(head + body) as slow:
            (answer := HTTPResponse(slow)).begin()
            secure.process.terminate()
            assert silent.recv(1) == b""
            assert answer.read().count(b'"vector"') == len(VECTORS)
            eventually(lambda: secure.process.poll() is not None, 60)
    assert (secure.process.returncode, "ERROR" in secure.output) == (0, False)
