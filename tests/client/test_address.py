"""What a client takes for a server's URL. No connection is made."""

from pathlib import Path

import pytest

from orthoplex import AsyncClient, Client


@pytest.mark.parametrize("kind", [Client, AsyncClient])
@pytest.mark.parametrize(
    "place", ["./db", "..", "/var/db", "~/db", r"C:\db", ":memory:", "sqlite:///a.db", Path("db")]
)
def test_a_path_is_told_that_a_url_is_needed(kind, place):
    with pytest.raises(ValueError, match=r"URL must look like http.*orthoplex.open.*--data-dir"):
        kind(place)


@pytest.mark.parametrize("url", ["http://a..b", "http://./db", "a" * 64])
def test_a_host_that_no_socket_would_take_is_refused_at_once(url):
    with pytest.raises(ValueError, match="URL is not valid"):
        Client(url)


@pytest.mark.parametrize("url", ["db", "a:7373/v", "file:7373", "my_db.example.", "[::1]:7373"])
def test_a_bare_host_is_still_taken(url):
    with Client(url) as client:
        assert client.url == f"http://{url}"
