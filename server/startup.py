"""Starting a server. All that can be wrong with its options is found here, before any worker."""

import logging
import os
import signal
import ssl
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace

from ..database.collections.siblings import Siblings
from ..storage.location import Location
from ..storage.places import place_of
from ..storage.places.place import File
from ..storage.records import StorageError
from . import demo, logs
from .grpc.port import with_grpc_port
from .http.listening import Address, raise_descriptor_limit, url_of
from .options import SHARDS, CannotStart, Options
from .workers.supervisor import supervise
from .workers.worker import work

log = logging.getLogger(__name__)


def serve(options: Options) -> int:
    logs.configure(options.log_level, options.log_format)
    # Uvicorn finishes what is in flight and then raises the signal again. So both signals, before
    # it runs and after, arrive here as KeyboardInterrupt, and the database is closed properly.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    raise_descriptor_limit()
    try:
        address = Address.of(options.host, options.port)
        _check_keys(options, address)
        _check_tls(options)
        _check_backups(options)
        location = Location.of(options.database, options.data_dir)
        listeners = address.listen(options.workers)
        url = url_of(listeners[0], options.tls_cert is not None)
        with with_grpc_port(options) as options:
            has_demo = _prepare(location, options)
            with _on_cluster(options, location) as options:
                _announce(url, location, options, has_demo)
                if options.workers > 1:
                    supervise(work, options, listeners)
                else:
                    work(options, listeners[0], Siblings())
    except (CannotStart, StorageError) as error:
        if options.log_format == "json":
            log.error("%s", error)
        else:
            print(f"orthoplex: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        pass
    return 0


def _check_keys(options: Options, address: Address) -> None:
    if options.read_key and options.api_key in ("", options.read_key):
        raise CannotStart("ORTHOPLEX_READ_KEY needs a different ORTHOPLEX_API_KEY beside it")
    if not all(key.isascii() and key.isprintable() for key in (options.api_key, options.read_key)):
        raise CannotStart("a key travels in a header, so it may hold only printable ASCII")
    if options.api_key or address.is_loopback:
        return
    if not options.no_auth:
        raise CannotStart(
            f"{options.host} is open to other machines, and there is no key. Set ORTHOPLEX_API_KEY,"
            " or give --no-auth to let anyone who can reach the port read and write"
        )
    log.warning("--no-auth: anyone who can reach this port may read and write")


def _check_tls(options: Options) -> None:
    if options.tls_cert is None:
        if options.tls_key:
            raise CannotStart("--tls-key needs --tls-cert")
        return
    try:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(options.tls_cert, options.tls_key, password="")
    except OSError as error:
        files = " and ".join(str(path) for path in (options.tls_cert, options.tls_key) if path)
        raise CannotStart(
            f"cannot load a certificate and its unencrypted key from {files}: {error.strerror}"
        ) from None


def _check_backups(options: Options) -> None:
    """A place that is only out of reach does not keep the server from starting."""
    if options.backup_to is None:
        if options.backup_hours or options.backup_keep:
            raise CannotStart("--backup-hours and --backup-keep need --backup-to")
        return
    try:
        place = place_of(options.backup_to)
    except ValueError as error:
        raise CannotStart(f"--backup-to: {error}") from None
    if isinstance(place, File) and os.path.isfile(place.path):
        raise CannotStart(f"--backup-to takes a folder, and {place} is a file")


def _prepare(location: Location, options: Options) -> bool:
    """Makes or upgrades the database. True if the demo was asked for and is there."""
    with closing(location.open()) as store:
        return options.demo and demo.ensure_demo(store)


@contextmanager
def _on_cluster(options: Options, location: Location) -> Iterator[Options]:
    """With `--dask`, yields options that have a scheduler's address and a number of shards."""
    if not options.dask:
        if options.shards:
            raise CannotStart("--shards needs --dask: 'local', or a scheduler's address")
        yield options
        return
    from .workers.dask_scheduler import scheduler

    shards = options.shards or SHARDS
    with scheduler(options, location, shards) as address:
        yield replace(options, dask=address, shards=shards)


def _announce(url: str, location: Location, options: Options, has_demo: bool) -> None:
    place = location if options.database else options.data_dir
    lines = [f"Orthoplex is serving on {url} with its data in {place}"]
    lines.append(f"Its console is at {url}/console")
    if options.grpc_port:
        lines.append(f"Qdrant's gRPC API is on port {options.grpc_port}")
    if options.dask:
        lines.append(
            f"Its indexes are on the Dask cluster {options.dask} (shards: {options.shards})"
        )
    if has_demo:
        lines.append("The collection 'demo' holds the docs of Python's standard library. Try:\n")
        key = ' -H "api-key: $ORTHOPLEX_API_KEY"' if options.api_key else ""
        route = f"{url}/v1/collections/{demo.NAME}/query{key}"
        lines.append(f"curl {route} -H 'Content-Type: application/json' -d '{demo.QUERY}'\n")
    elif options.demo:
        lines.append("The demo was not loaded: a collection of yours is named 'demo'.")
    if options.log_format == "json":
        log.info("%s", " ".join(line.strip() for line in lines))
    else:
        print("\n".join(lines), flush=True)
