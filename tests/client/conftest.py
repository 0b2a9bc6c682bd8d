import asyncio
import itertools
import json
from dataclasses import dataclass
from pathlib import Path

import pytest

from orthoplex import open as open_database
from orthoplex.cli.main import main
from orthoplex.client import AsyncClient, Client

_numbers = itertools.count()


@pytest.fixture(autouse=True)
def apart(tmp_path, monkeypatch):
    """Keeps the tests from the user's keys, cache and working folder."""
    for variable in ("ORTHOPLEX_URL", "ORTHOPLEX_API_KEY", "ORTHOPLEX_READ_KEY"):
        monkeypatch.delenv(variable, raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def client(server):
    with Client(server.url) as client:
        yield client


class Awaited:
    """Lets a plain test drive an AsyncClient."""

    def __init__(self, client, runner):
        self.client, self.runner = client, runner

    def __getattr__(self, method):
        return lambda *args, **kw: self.runner.run(getattr(self.client, method)(*args, **kw))

    def points(self, *args, **kw):
        async def collected():
            return [point async for point in self.client.points(*args, **kw)]

        return self.runner.run(collected())


@pytest.fixture(scope="session")
def opened(tmp_path_factory):
    with open_database(tmp_path_factory.mktemp("opened")) as database:
        yield database


@pytest.fixture(params=["client", "async", "opened"])
def either(request, server):
    """Each kind of client in turn."""
    if request.param != "async":
        yield request.getfixturevalue(request.param)
        return
    with asyncio.Runner() as runner:
        awaited = Awaited(AsyncClient(server.url), runner)
        yield awaited
        awaited.close()


@pytest.fixture(params=["served", "opened"])
def either_way(request, server):
    """A module that makes this its `client` runs its commands with a server, and then with none."""
    with Client(server.url) as served:
        yield served if request.param == "served" else request.getfixturevalue("opened")


@pytest.fixture
def name():
    """A collection's name that no other test uses."""
    return f"client-{next(_numbers)}"


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def orthoplex(server, client, capsys, monkeypatch, apart):
    """Runs a command in this process, on the collections of `client`."""
    monkeypatch.setenv("ORTHOPLEX_URL", server.url)

    def run(*words):
        if not isinstance(client, Client):
            words += ("--data-dir", Path(client.url.removeprefix("sqlite:///")).parent)
        status = main(list(map(str, words)))
        return Outcome(status, *capsys.readouterr())

    return run


@pytest.fixture
def ingest(orthoplex, name):
    return lambda *words: orthoplex("ingest", *words, "--collection", name)


@pytest.fixture
def stored(client, name):
    """The collection's points, in the form that `samples` has them, in the order of their ids."""
    return lambda: [(p.id, p.vector.tolist(), p.metadata) for p in client.points(name)]
