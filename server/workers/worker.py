"""One process that answers requests: its catalog, its HTTP server and its interpreter."""

import gc
import socket
from contextlib import closing

import uvicorn

from ...database.collections.backend import Backends
from ...database.collections.catalog import Catalog
from ...database.replica.on_demand import LocalBackends
from ...database.replica.snapshots.folder import SnapshotFolder
from ...database.runtime.threads import tune_interpreter
from ...storage.location import Location
from ...storage.store import Store
from ..http.accepting import HttpServer
from ..http.fast_path import HttpProtocol
from ..options import Options
from .siblings import Siblings

KEEP_ALIVE_SECONDS = 75  # longer than clients and load balancers keep theirs, so they close first
DRAIN_SECONDS = 20  # for what is in flight at SIGTERM; orchestrators kill after 30


def work(options: Options, listener: socket.socket, siblings: Siblings) -> None:
    """Serves until SIGTERM or SIGINT."""
    location = Location.of(options.database, options.data_dir)
    with closing(location.open()) as store:
        tune_interpreter()
        backends = _backends(options, location, store)
        with closing(Catalog(store, backends, siblings, options.stale_reads)) as catalog:
            catalog.open()
            server = _http_server(catalog, options, listener)
            gc.freeze()
            try:
                server.run()
            finally:
                gc.unfreeze()  # or the indexes outlive the interpreter, and are reported as leaks


def _backends(options: Options, location: Location, store: Store) -> Backends:
    if options.dask and options.shards:
        from ...database.shards.front.backend import ShardedBackends
        from .local_cluster import use_our_log

        use_our_log()
        return ShardedBackends(
            store, location, options.dask, options.shards, options.snapshot_seconds
        )
    return LocalBackends(
        store, SnapshotFolder(options.data_dir / "snapshots", options.snapshot_seconds)
    )


def _http_server(catalog: Catalog, options: Options, listener: socket.socket) -> HttpServer:
    from ..app import create_app  # the slowest import, so collections are loading meanwhile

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
