"""The server's URL, checked so that no part of a password is taken for a host or a path.

No message here repeats the URL, or what httpx says of it.
"""

import os
import re

import httpx

DEFAULT_URL = "http://127.0.0.1:7373"

_ESCAPES = "In a password or a path, write @ / ? # as %40 %2F %3F %23"
_NO_PATH = "For a folder, call `orthoplex.open`, or give a command --data-dir in place of --url"
_LOCAL_PLACE = re.compile(r"[./~\\]|[a-z]:[/\\](?!/)|:memory:|(?:file|sqlite):/", re.IGNORECASE)
_PASSWORD_KEYWORD = re.compile(r"(?:^|[\s?&;])\w*password\s*=", re.IGNORECASE)
# An unescaped / ? or # in a password ends the host early, and leaves the @ after it.
_SPLIT_PASSWORD = re.compile(r"\w+://[^/?#]*:[^/?#]*[/?#].*@", re.DOTALL)


def server_address(url: str) -> httpx.URL:
    """Parses `url`, whose scheme may be left out. Raises ValueError if it cannot be a server's."""
    shape = f"the server's URL must look like {DEFAULT_URL}"
    if isinstance(url, os.PathLike):
        raise ValueError(f"{shape}. {_NO_PATH}")
    if re.match(r"\s*postgres[\w+]*:/", url, re.IGNORECASE) or _PASSWORD_KEYWORD.search(url):
        raise ValueError(f"{shape}. A database's URL goes to `orthoplex serve --database`")
    if _LOCAL_PLACE.match(url):
        raise ValueError(f"{shape}. {_NO_PATH}")
    whole = url if "://" in url else f"http://{url}"
    if _SPLIT_PASSWORD.match(whole):
        raise ValueError(f"the server's URL is not valid. {_ESCAPES}")
    try:
        address = httpx.URL(whole)
        address.raw_host.decode().encode("idna")  # as the socket will, which refuses "a..b"
    except (httpx.InvalidURL, UnicodeError):
        raise ValueError(
            f"the server's URL is not valid: it must look like {DEFAULT_URL}"
        ) from None
    if address.scheme not in ("http", "https") or not address.host:
        raise ValueError(shape)
    return address
