"""The database of a command that was given --data-dir or --database in place of a server."""

from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from ..client.errors import OrthoplexError
from ..client.exchange import Request
from ..client.local import LocalClient, open_location
from ..client.wire import dumps, loads
from ..database.collections.gate import Gate
from ..database.requests.faults import validated
from ..storage.database import stored_revision
from ..storage.location import Location
from ..storage.records import StorageError


def located(database: str | None, data_dir: str | None) -> tuple[Location, Path | None]:
    """The database, and the folder for its indexes if there is one."""
    folder = Path(data_dir).expanduser().resolve() if data_dir else None
    location = Location.of(database, folder or Path())
    return Location(location.path.resolve()) if location.path else location, folder


def opened(
    database: str | None, data_dir: str | None, create: bool, models: Mapping[str, str]
) -> LocalClient:
    location, folder = located(database, data_dir)
    if not create:
        try:
            with closing(location.connect(create=False)) as found, found.reading() as connection:
                if stored_revision(connection) is None:  # an older one is upgraded, as `serve` does
                    raise StorageError("it holds no data of Orthoplex")
        except StorageError as error:
            raise OrthoplexError(f"cannot open {location}: {error.in_full}") from None
    return open_location(location, folder, _qdrant, models=models)


async def _qdrant(gate: Gate, request: Request) -> object:
    """Answers ingest/loading/copying.py with the server's own code, which is slow to import."""
    from ..server.qdrant.collections import indexes, routes
    from ..server.qdrant.queries import reads

    endpoints: dict[str, Any] = {
        "qdrant.get_collection": (routes.get_collection,),
        "qdrant.create_collection": (routes.create_collection, routes.Create),
        "qdrant.update_collection": (routes.update_collection, routes.Update),
        "qdrant.create_payload_index": (indexes.create_payload_index, indexes.CreateIndex),
        "qdrant.count": (reads.count, reads.CountRequest),
    }
    endpoint, *models = endpoints[request.operation]
    bodies = (validated(model, request.body) for model in models)
    result = await endpoint(gate, request.names["name"], *bodies)
    return {"result": loads(dumps(result))}  # parts of it are JSON already
