"""The server as a process: its socket, its database, its log and its interpreter's settings."""

import errno
import gc
import logging
import signal
import socket
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

import uvicorn

from ..storage.records import StorageError
from ..storage.sqlite import SqliteDatabase
from ..storage.store import Store
from . import demo
from .access import Guard, Policy
from .admission import Admission
from .app import create_app
from .catalog import Catalog
from .protocol import HttpProtocol

DATABASE_FILE = "orthoplex.db"
BACKLOG = 2048
KEEP_ALIVE_SECONDS = 75  # longer than clients and load balancers keep theirs, so they close first

# A query takes the interpreter lock a few times, and while a write runs waits this long for each.
# The default, 5 ms, is fifty searches.
SWITCH_SECONDS = 0.0001


@dataclass(frozen=True)
class Options:
    host: str
    port: int
    data_dir: Path
    demo: bool
    max_body_bytes: int
    log_level: str
    access_log: bool


class CannotStart(Exception):
    """With a message that tells the user what to change."""


def serve(options: Options) -> int:
    _configure_logging(options)
    # Uvicorn finishes what is in flight and then raises the signal again. So both signals, before
    # it runs and after, arrive here as KeyboardInterrupt, and the database is closed properly.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with ExitStack() as stack:
            listener = stack.enter_context(_listen(options.host, options.port))
            store = stack.enter_context(closing(_open_store(options.data_dir)))
            has_demo = options.demo and demo.ensure_demo(store)
            catalog = Catalog(store)
            catalog.open()
            stack.callback(catalog.close)

            server = _http_server(catalog, options)
            stack.enter_context(_tuned_interpreter())
            _announce(listener, options, has_demo)
            server.run([listener])
    except (CannotStart, StorageError) as error:
        print(f"orthoplex: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        pass
    return 0


def _listen(host: str, port: int) -> socket.socket:
    try:
        addresses = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        family, _, _, _, address = min(addresses, key=lambda found: found[0] != socket.AF_INET)
        return socket.create_server(address, family=family, backlog=BACKLOG)
    except (OSError, UnicodeError) as error:
        if isinstance(error, OSError) and error.errno == errno.EADDRINUSE:
            message = f"port {port} is already in use on {host}; choose another with --port"
            raise CannotStart(message) from None
        raise CannotStart(f"cannot listen on {host}, port {port}: {error}") from None


def _open_store(folder: Path) -> Store:
    path = folder / DATABASE_FILE
    try:
        folder.mkdir(parents=True, exist_ok=True)
        return Store(SqliteDatabase(path))
    except OSError as error:
        raise CannotStart(f"cannot use {folder} as the data folder: {error.strerror}") from None
    except StorageError as error:
        raise CannotStart(f"cannot open {path}: {error}") from None


def _http_server(catalog: Catalog, options: Options) -> uvicorn.Server:
    config = uvicorn.Config(
        create_app(catalog, Guard(Policy()), Admission(options.max_body_bytes, 256)),
        http=HttpProtocol,
        ws="none",
        lifespan="on",
        log_config=None,
        access_log=options.access_log,
        proxy_headers=False,
        server_header=False,
        backlog=BACKLOG,
        timeout_keep_alive=KEEP_ALIVE_SECONDS,
    )
    return uvicorn.Server(config)


def _configure_logging(options: Options) -> None:
    logging.basicConfig(level=logging.WARNING, format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("orthoplex").setLevel(options.log_level.upper())
    logging.getLogger("uvicorn.access").setLevel(logging.INFO)
    logging.getLogger("uvicorn.error").setLevel(logging.WARNING)


@contextmanager
def _tuned_interpreter() -> Iterator[None]:
    sys.setswitchinterval(SWITCH_SECONDS)
    # A full collection stops every thread. Spare it all that was imported, and let a batch of
    # points be parsed, written and freed without setting one off.
    gc.collect()
    gc.freeze()
    gc.set_threshold(10_000, 20, 100)
    try:
        yield
    finally:
        gc.unfreeze()


def _announce(listener: socket.socket, options: Options, has_demo: bool) -> None:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    url = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
    lines = [f"Orthoplex is serving on {url} with its data in {options.data_dir}"]
    if has_demo:
        lines.append("The collection 'demo' holds the docs of Python's standard library. Try:\n")
        route = f"{url}/v1/collections/{demo.NAME}/query"
        lines.append(f"curl {route} -H 'Content-Type: application/json' -d '{demo.QUERY}'\n")
    elif options.demo:
        lines.append("The demo was not loaded: a collection of yours is named 'demo'.")
    print("\n".join(lines), flush=True)
