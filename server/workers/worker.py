"""One process that answers requests: its database, its HTTP server and its interpreter."""

import gc
import socket
from contextlib import closing

import uvicorn

from ...database.collections.siblings import Siblings
from ...database.database import Database, Serving
from ...database.models.sources import sources_of
from ...database.runtime.threads import tune_interpreter
from ...storage.location import Location
from ..backup_schedule import scheduled_backups
from ..http.accepting import HttpServer
from ..http.fast_path import HttpProtocol
from ..options import Options

KEEP_ALIVE_SECONDS = 75  # longer than clients and load balancers keep theirs, so they close first
DRAIN_SECONDS = 20  # for what is in flight at SIGTERM; orchestrators kill after 30


def work(options: Options, listener: socket.socket, siblings: Siblings) -> None:
    """Serves until SIGTERM or SIGINT."""
    tune_interpreter()
    if options.dask:
        from .local_cluster import use_our_log

        use_our_log()
    location = Location.of(options.database, options.data_dir)
    serving = Serving(siblings, options.stale_reads, options.dask, options.shards or 1)
    with closing(
        Database(
            location,
            options.data_dir,
            options.snapshot_seconds,
            serving,
            sources_of(options.model),
        )
    ) as database:
        server = _http_server(database, options, listener)
        gc.freeze()
        try:
            with scheduled_backups(database, options):
                server.run()
        finally:
            gc.unfreeze()  # or the indexes outlive the interpreter, and are reported as leaks


def _http_server(database: Database, options: Options, listener: socket.socket) -> HttpServer:
    from ..app import create_app  # the slowest import, so collections are loading meanwhile

    config = uvicorn.Config(
        create_app(database, options),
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
    if options.grpc_port is None:
        return HttpServer(config, listener, options.client_seconds)
    from ..grpc.serving import HttpAndGrpcServer

    return HttpAndGrpcServer(config, listener, options.client_seconds)
