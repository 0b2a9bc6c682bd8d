"""What `--dask` does before any request is answered."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec

from ...storage.location import Location
from ..options import CannotStart, Options
from .local_cluster import local_cluster, use_our_log

ADDRESSES = "--dask takes 'local', or an address such as tcp://HOST:8786 or tls://HOST:8786"
ENCRYPTED_SCHEMES = ("tls://", "wss://")
# Dask's settings distributed.comm.tls.*, as variables.
CERTIFICATES = (
    "DASK_DISTRIBUTED__COMM__TLS__CA_FILE, DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT and "
    "DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY"
)


@contextmanager
def scheduler(options: Options, location: Location, shards: int) -> Iterator[str]:
    """Yields the address of a scheduler that answers."""
    if find_spec("distributed") is None:
        raise CannotStart("--dask needs the extra 'dask': pip install '.[dask]'")
    if options.dask == "local":
        with local_cluster(options, shards) as address:
            yield address
        return
    if location.path is not None:
        raise CannotStart(
            "the workers of a Dask cluster cannot read SQLite's file; give --database a Postgres "
            "URL, or use --dask local"
        )
    from ...database.shards.front.cluster import connect

    use_our_log()
    address = options.dask or ""
    _check(address)
    try:
        connect(address, asynchronous=False).close()
    except Exception as error:  # each of Dask's transports has its own kinds, TypeError among them
        fix = ADDRESSES
        if address.startswith(ENCRYPTED_SCHEMES):
            fix = f"check that one listens there with TLS, and accepts the files in {CERTIFICATES}"
        raise CannotStart(
            f"cannot reach a Dask scheduler at {address} ({_line(error)}); {fix}"
        ) from None
    yield address


def _check(address: str) -> None:
    """Refuses at once what Dask would try until its timeout, or would explain badly."""
    import dask
    from distributed import Security

    if (port := re.search(r":(\d+)$", address)) and not 0 < int(port[1]) <= 65535:
        raise CannotStart(f"the port of {address} is not from 1 to 65535; {ADDRESSES}")
    if dask.config.get("distributed.client.security-loader", None):
        return  # the user's own code supplies the certificates
    try:
        settings = Security().get_connection_args("client")
    except (OSError, ValueError, TypeError) as error:
        message = f"Dask cannot load its TLS settings ({_line(error)}); check {CERTIFICATES}"
        raise CannotStart(message) from None
    if not address.startswith(ENCRYPTED_SCHEMES):
        if settings["require_encryption"]:
            raise CannotStart("Dask is set to require encryption; give --dask tls://HOST:8786")
    elif settings["ssl_context"] is None:
        message = f"--dask {address} needs certificates; name their PEM files in {CERTIFICATES}"
        raise CannotStart(message)


def _line(error: Exception) -> str:
    return " ".join(str(error).split()) or type(error).__name__
