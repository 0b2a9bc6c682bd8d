"""The sockets that a server accepts connections on."""

import errno
import ipaddress
import resource
import socket
import sys
from contextlib import suppress
from typing import Any, NamedTuple

from ..options import CannotStart

BACKLOG = 2048
DESCRIPTOR_LIMITS = (1 << 20, 10_240)  # the most that Linux allows by default, and macOS


class Address(NamedTuple):
    family: socket.AddressFamily
    place: tuple[Any, ...]

    @classmethod
    def of(cls, host: str, port: int) -> "Address":
        """Prefers IPv4. Raises CannotStart for a host that is unknown."""
        try:
            found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        except (OSError, UnicodeError) as error:
            raise CannotStart(f"cannot listen on {host}, port {port}: {error}") from None
        family, _, _, _, place = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        return cls(family, place)

    @property
    def is_loopback(self) -> bool:
        return ipaddress.ip_address(self.place[0]).is_loopback

    def listen(self, workers: int) -> list[socket.socket]:
        """A socket for each worker.

        Of workers that share one, the first to wake takes every waiting connection. Linux deals
        them out evenly to sockets that share a port; elsewhere they do share one.
        """
        first = self.bound(reuse_port=False)  # which finds out whether the port is free
        if workers == 1 or sys.platform != "linux":
            return [first] * workers
        with first:
            taken = self._replace(place=first.getsockname())
        return [taken.bound(reuse_port=True) for _ in range(workers)]

    def bound(self, reuse_port: bool, flag: str = "--port") -> socket.socket:
        host, port = self.place[:2]
        try:
            return socket.create_server(
                self.place, family=self.family, backlog=BACKLOG, reuse_port=reuse_port
            )
        except OSError as error:
            if error.errno == errno.EADDRINUSE:
                message = f"port {port} is already in use on {host}; choose another with {flag}"
                raise CannotStart(message) from None
            raise CannotStart(f"cannot listen on {host}, port {port}: {error}") from None


def raise_descriptor_limit() -> None:
    """Each connection takes a descriptor, and the usual soft limit is 1,024."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    for most in DESCRIPTOR_LIMITS:
        wanted = most if hard == resource.RLIM_INFINITY else min(most, hard)
        with suppress(ValueError, OSError):
            return resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))


def url_of(listener: socket.socket, tls: bool) -> str:
    """Where a client on this machine reaches it."""
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"{'https' if tls else 'http'}://{f'[{host}]' if ':' in host else host}:{port}"
