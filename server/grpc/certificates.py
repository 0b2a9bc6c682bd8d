"""The server's certificate, as gRPC takes it."""

import socket
import ssl
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import grpc

from ..options import CannotStart


def credentials(cert: Path, key: Path | None) -> grpc.ServerCredentials:
    return grpc.ssl_server_credentials([((key or cert).read_bytes(), cert.read_bytes())])


def try_handshake(cert: Path, key: Path | None) -> None:
    """Raises CannotStart if it fails, since gRPC also accepts keys that it cannot sign with."""
    server, client = grpc.server(ThreadPoolExecutor(1)), ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    client.check_hostname, client.verify_mode = False, ssl.CERT_NONE
    try:
        port = server.add_secure_port("127.0.0.1:0", credentials(cert, key))
        server.start()
        client.wrap_socket(socket.create_connection(("127.0.0.1", port))).close()
    except (RuntimeError, OSError):
        message = f"gRPC cannot use the key in {key or cert}; it takes RSA, or ECDSA (P-256, P-384)"
        raise CannotStart(message) from None
    finally:
        server.stop(None).wait()
