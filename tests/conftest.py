import signal

import pytest

from orthoplex.storage.location import Location
from tests.postgres import Postgres, has_pgvector
from tests.programs import lacking
from tests.rest import Api
from tests.serving import KEY, READ_KEY, Server

# Each of these folders starts something slow for all of its files: a Dask cluster, or a browser.
KEPT_TOGETHER = ("tests/database/shards/", "tests/server/console/")
# What takes longest starts first, so that no process is left to finish it alone.
SLOWEST_FIRST = (
    *KEPT_TOGETHER,
    "tests/test_",
    "tests/database/",
    "tests/server/",
    "tests/storage/",
    "tests/index/",
)


def pytest_addoption(parser):
    parser.addoption("--kills", type=int, default=3, help="crashes of a server on each database")
    parser.addoption("--load-seconds", type=float, default=0, help="of the mixed load, at least")
    parser.addoption("--examples", type=int, default=8, help="of generated requests to each route")
    parser.addoption("--small-disk", help="an empty file system that a test may fill")
    parser.addoption("--shards", type=int, help="run only the shared server's tests, on Dask")


def pytest_configure():
    """A job started with `&` ignores ^C, and so would the commands that tests interrupt."""
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        signal.signal(signal.SIGINT, lambda *_: None)  # a handler is not inherited


@pytest.hookimpl(tryfirst=True)  # before `-m` selects
def pytest_collection_modifyitems(config, items):
    for item in items:
        if item.nodeid.startswith("tests/database/shards/"):  # their clusters take long to start
            item.add_marker(pytest.mark.long)
    if config.getoption("shards"):
        items[:] = [item for item in items if "server" in item.fixturenames]
    items.sort(key=lambda item: [*map(item.nodeid.startswith, SLOWEST_FIRST), True].index(True))


@pytest.hookimpl(optionalhook=True)  # the smoke test also runs where xdist is not installed
def pytest_xdist_make_scheduler(config, log):
    """Gives each process whole files, and the whole of a folder that is kept together."""
    from xdist.scheduler import LoadFileScheduling

    class Scheduling(LoadFileScheduling):
        def _split_scope(self, nodeid):
            return next(filter(nodeid.startswith, KEPT_TOGETHER), super()._split_scope(nodeid))

    return Scheduling(config, log)


@pytest.fixture(scope="session")
def server(tmp_path_factory, request):
    """One server for all the tests that do not stop it. Each names its own collections."""
    folder, flags, location = tmp_path_factory.mktemp("server"), (), None
    if shards := request.config.getoption("shards"):
        flags = ("--dask=local", f"--shards={shards}")
        location = Location.of(request.getfixturevalue("postgres").new_database(), folder)
    with Server(folder, "--grpc-port=0", *flags, location=location) as running:
        yield running


@pytest.fixture(scope="session")
def api(server):
    with Api(server) as connected:
        yield connected


@pytest.fixture(scope="session")
def keyed_server(tmp_path_factory):
    """As `server`, with keys and two workers."""
    keys = {"ORTHOPLEX_API_KEY": KEY, "ORTHOPLEX_READ_KEY": READ_KEY}
    with Server(
        tmp_path_factory.mktemp("keyed"), "--workers=2", "--grpc-port=0", env=keys
    ) as running:
        yield running


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as running:
        yield running


@pytest.fixture(scope="session")
def pgvector():
    """A Postgres in which `CREATE EXTENSION vector` works."""
    if not has_pgvector():
        lacking(
            "no Postgres with pgvector is installed; see PGVECTOR_PREFIX in docs/architecture.md"
        )
    with Postgres(pgvector=True) as running:
        yield running


@pytest.fixture
def sqlite_location(tmp_path):
    return Location(tmp_path / "test.db")


@pytest.fixture
def postgres_location(postgres, tmp_path):
    return Location.of(postgres.new_database(), tmp_path)


@pytest.fixture(params=["sqlite", "postgres"])
def location(request):
    """An empty database of each kind."""
    return request.getfixturevalue(f"{request.param}_location")
