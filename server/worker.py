"""One process that answers requests: its catalog, its HTTP server and its interpreter."""

import gc
import socket
from contextlib import closing

import uvicorn

from ..storage.location import Location
from ..storage.store import Store
from .accepting import HttpServer
from .backend import Home
from .catalog import Catalog
from .options import Options
from .protocol import HttpProtocol
from .resident import ThisProcess
from .siblings import Siblings
from .snapshots import Snapshots
from .threads import tune_interpreter

KEEP_ALIVE_SECONDS = 75  # longer than clients and load balancers keep theirs, so they close first
DRAIN_SECONDS = 25  # for what is in flight at SIGTERM; orchestrators kill after 30


def work(options: Options, listener: socket.socket, siblings: Siblings) -> None:
    """Serves until SIGTERM or SIGINT."""
    location = Location.of(options.database, options.data_dir)
    with closing(location.open()) as store:
        tune_interpreter()
        with closing(Catalog(store, _home(options, location, store), siblings)) as catalog:
            catalog.open()
            server = _http_server(catalog, options, listener)
            gc.freeze()
            try:
                server.run()
            finally:
                gc.unfreeze()  # or the indexes outlive the interpreter, and are reported as leaks


def _home(options: Options, location: Location, store: Store) -> Home:
    if options.dask and options.shards:
        from .shards.local import use_our_log
        from .shards.sharded import OnDask

        use_our_log()
        return OnDask(store, location, options.dask, options.shards)
    snapshots = Snapshots(options.data_dir / "snapshots", options.snapshot_seconds, store)
    return ThisProcess(store, snapshots)


def _http_server(catalog: Catalog, options: Options, listener: socket.socket) -> HttpServer:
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
        timeout_keep_alive=KEEP_ALIVE_SECONDS,
        timeout_graceful_shutdown=DRAIN_SECONDS,
        ssl_certfile=options.tls_cert,
        ssl_keyfile=options.tls_key,
    )
    return HttpServer(config, listener, options.client_seconds)
