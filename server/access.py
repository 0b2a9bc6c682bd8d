"""Who may call a route.

With keys, a request must carry one, or a token; a browser never adds it by itself, so other sites'
pages have no way in. Without keys, those pages are kept out by two headers that a page cannot set:
`Origin`, which gives away a form post or a fetch, and `Host`, which gives away DNS rebinding.
"""

import hashlib
import hmac
import ipaddress
import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Literal, TypeVar

from ..database.collections.principal import ANONYMOUS, READER, WRITER, Principal
from ..database.errors import ApiError, quoted
from .options import Options
from .tokens import Tokens

Access = Literal["public", "read", "write"]
Endpoint = TypeVar("Endpoint", bound=Callable[..., object])

TOKEN = re.compile(rb"(?:^|\s)e[wy][\w=-]+\.[\w=-]+\.[\w=-]*$")  # its first part encodes `{`
UNCHECKED_TOKEN = (
    "the server has no key, so it cannot check this token or hold the request to it; "
    "start the server with ORTHOPLEX_API_KEY, or send no token"
)


def public(endpoint: Endpoint) -> Endpoint:
    """Marks an endpoint that tells nothing about the data, and so needs no key."""
    vars(endpoint)["access"] = "public"
    return endpoint


def reads(endpoint: Endpoint) -> Endpoint:
    """Marks an endpoint that reads points, and changes nothing."""
    vars(endpoint)["access"] = "read"
    return endpoint


def probe(endpoint: Endpoint) -> Endpoint:
    """Marks an endpoint that needs a key, but is answered however busy the server is."""
    vars(endpoint)["probe"] = True
    return endpoint


def access_of(endpoint: Callable[..., object], method: str) -> Access:
    """What a route needs: as it is marked, or else by its method."""
    return getattr(endpoint, "access", "read" if method == "GET" else "write")


class Guard:
    def __init__(self, options: Options) -> None:
        self._options = options
        self._write_key = _digest(options.api_key.encode())
        self._read_key = _digest((options.read_key or options.api_key).encode())
        self._tokens = Tokens(options.api_key)
        self._is_own_host = lru_cache(maxsize=64)(self._judge_host)

    def admit(self, headers: Mapping[bytes, bytes], access: Access) -> Principal:
        """Who sent a request. Raises ApiError, before any body is read, if that is not enough."""
        if access == "public":
            return ANONYMOUS
        if not self._options.api_key:
            self._check_page(headers)
            if TOKEN.search(headers.get(b"api-key", b"")) or TOKEN.search(
                headers.get(b"authorization", b"")
            ):
                raise ApiError("unauthorized", UNCHECKED_TOKEN)
            return WRITER
        principal = self._by_key(headers)
        principal.require_read()
        if access == "write":
            principal.require_write()
        return principal

    def _by_key(self, headers: Mapping[bytes, bytes]) -> Principal:
        key = headers.get(b"api-key")
        if not key:
            scheme, _, token = headers.get(b"authorization", b"").partition(b" ")
            key = token.strip() if scheme.lower() == b"bearer" else None
        if not key:
            return ANONYMOUS
        given = _digest(key)
        writes = hmac.compare_digest(given, self._write_key)
        if not (hmac.compare_digest(given, self._read_key) or writes):
            if key.count(b".") == 2:
                return self._tokens.principal(key)
            raise ApiError("unauthorized", "the key is not one of this server's")
        return WRITER if writes else READER

    def _check_page(self, headers: Mapping[bytes, bytes]) -> None:
        host = headers.get(b"host", b"localhost")  # every browser sends one
        if not self._is_own_host(host):
            raise ApiError(
                "forbidden",
                f"the server has no key, so it does not answer to {quoted(host.decode('latin-1'))}"
                "; set ORTHOPLEX_API_KEY, or list that name in --allow-hosts",
            )
        origin = headers.get(b"origin")
        if origin is None or origin in (b"http://" + host, b"https://" + host):
            return
        page = origin.decode("latin-1")
        if not {page, "*"}.intersection(self._options.allow_origins):
            raise ApiError(
                "forbidden",
                f"a page of {quoted(page)} may not use this server; list it in --allow-origins",
            )

    def _judge_host(self, host: bytes) -> bool:
        name = re.sub(r":\d*$", "", host.decode("latin-1").lower())
        try:
            ipaddress.ip_address(name.strip("[]"))
        except ValueError:
            return (
                name.rpartition(".")[2] == "localhost"
                or (self._options.no_auth and "." not in name)  # as one container calls another
                or bool({name, "*"}.intersection(self._options.allow_hosts))
            )
        return True  # an address cannot be rebound


def _digest(key: bytes) -> bytes:
    """Digests are compared, and not keys, so that the time taken hides a key's length too."""
    return hashlib.blake2s(key).digest()
