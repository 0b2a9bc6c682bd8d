"""One process that answers requests: its catalog, its HTTP server and its interpreter."""

import gc
import socket
import sys
from contextlib import closing

import uvicorn

from ..storage.location import Location
from .catalog import Catalog
from .listening import BACKLOG
from .options import Options
from .protocol import HttpProtocol
from .siblings import Siblings
from .snapshots import Snapshots

KEEP_ALIVE_SECONDS = 75  # longer than clients and load balancers keep theirs, so they close first
DRAIN_SECONDS = 25  # for what is in flight at SIGTERM; orchestrators kill after 30

# A query takes the interpreter lock a few times, and while a write runs waits this long for each.
# The default, 5 ms, is fifty searches.
SWITCH_SECONDS = 0.0001


def work(options: Options, listener: socket.socket, siblings: Siblings) -> None:
    """Serves until SIGTERM or SIGINT."""
    with closing(Location.of(options.database, options.data_dir).open()) as store:
        snapshots = Snapshots(options.data_dir / "snapshots", options.snapshot_seconds, store)
        _tune_interpreter()
        with closing(Catalog(store, snapshots, siblings)) as catalog:
            catalog.open()
            server = _http_server(catalog, options)
            gc.freeze()
            try:
                server.run([listener])
            finally:
                gc.unfreeze()  # or the indexes outlive the interpreter, and are reported as leaks


def _http_server(catalog: Catalog, options: Options) -> uvicorn.Server:
    from .app import create_app  # the slowest import, so collections are loading meanwhile

    config = uvicorn.Config(
        create_app(catalog, options),
        http=HttpProtocol,
        ws="none",
        lifespan="on",
        log_config=None,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        backlog=BACKLOG,
        timeout_keep_alive=KEEP_ALIVE_SECONDS,
        timeout_graceful_shutdown=DRAIN_SECONDS,
        ssl_certfile=options.tls_cert,
        ssl_keyfile=options.tls_key,
    )
    return uvicorn.Server(config)


def _tune_interpreter() -> None:
    sys.setswitchinterval(SWITCH_SECONDS)
    # A full collection stops every thread. `gc.freeze` spares it all that was imported, and this
    # lets a batch of points be parsed, written and freed without setting one off.
    gc.set_threshold(10_000, 20, 100)
