"""What `--dask` does before any request is answered."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec

from ...storage.location import Location
from ..options import CannotStart, Options
from .local import local_cluster, use_our_log


@contextmanager
def scheduler(options: Options, location: Location, shards: int) -> Iterator[str]:
    """Yields the address of one that answers."""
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
    from .cluster import connect

    use_our_log()
    address = options.dask or ""
    try:
        connect(address, asynchronous=False).close()
    except (OSError, ValueError) as error:
        raise CannotStart(
            f"cannot reach a Dask scheduler at {address}: {error}. "
            "--dask takes 'local', or an address such as tcp://HOST:8786"
        ) from None
    yield address
