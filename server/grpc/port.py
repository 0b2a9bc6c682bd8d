"""Finds out, before any worker starts, whether gRPC can be served on its port."""

import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib.util import find_spec

from ..http.listening import Address
from ..options import CannotStart, Options

MODULES = ("grpc", "grpc_health", "grpc_reflection", "qdrant_client")


@contextmanager
def with_grpc_port(options: Options) -> Iterator[Options]:
    """Yields options with the port that was taken.

    gRPC makes its own sockets, and those of several workers share the port with whoever asks. So
    one more is bound meanwhile, which keeps a second server out even while no worker listens.
    """
    if options.grpc_port is None:
        yield options
        return
    if not all(map(find_spec, MODULES)):
        raise CannotStart("--grpc-port needs the extra 'grpc': pip install '.[grpc]'")
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")  # it would log each failed handshake, as text
    if options.tls_cert:
        from .certificates import try_handshake

        try_handshake(options.tls_cert, options.tls_key)
    address = Address.of(options.host, options.grpc_port)
    with address.bound(reuse_port=False, flag="--grpc-port") as free:
        place = free.getsockname()
    with socket.socket(address.family) as holder:
        if options.workers > 1:
            holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, True)
            holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, True)  # over old connections
            holder.bind(place)
            holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, False)
        yield replace(options, grpc_port=place[1])
