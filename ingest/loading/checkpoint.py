"""Remembers how far a load came, so that the same command need not send it all again.

It only saves time. Every write is an upsert, so a load that starts over ends the same.
"""

import hashlib
import json
from contextlib import suppress
from dataclasses import asdict, dataclass

from ...client.blocking import BlockingRoutes
from ...client.results import Collection
from ...client.wire import Vectors, pack
from ..cache import cache_file
from ..files.sources import Source


@dataclass(frozen=True)
class SavedProgress:
    """How many points a load had stored, and the last of them, by which to check that later."""

    points: int
    version: int  # the collection's, once they were stored
    last_id: str
    last_vector: str


def packed(vector: Vectors | None) -> str:
    """A point's unnamed vector, or the lack of one, as `last_vector` holds it."""
    return "" if vector is None else pack(vector).hex()


class Checkpoint:
    """The file in the user's cache that holds a load's progress. Faults of its disk are ignored."""

    def __init__(self, sources: list[Source], terms: object) -> None:
        """`terms` is all else that decides which points go where. A pipe has no checkpoint."""
        self._path = None
        if all(source.size is not None for source in sources):
            files = [(path.resolve(), path.stat()) for source in sources if (path := source.path)]
            stamps = [(path, stat.st_size, stat.st_mtime_ns, stat.st_ino) for path, stat in files]
            digest = hashlib.sha256(ascii((stamps, terms)).encode()).hexdigest()[:32]
            self._path = cache_file(f"ingest-{digest}.json")

    def stored(self, client: BlockingRoutes, collection: Collection) -> int:
        """How many points an earlier run stored, if the collection shows that it still has them."""
        try:
            progress = SavedProgress(**json.loads(self._path.read_text())) if self._path else None
        except (OSError, ValueError, TypeError):
            return 0
        # The batch that was on its way may have been stored too. After any other write, start over.
        if progress and 0 <= collection.version - progress.version <= 1:
            last = client.get(collection.name, [progress.last_id])
            if last and packed(last[0].vector) == progress.last_vector:
                return progress.points
        return 0

    def save(self, progress: SavedProgress) -> None:
        """Records the progress in one step, so that an interruption leaves the old or the new."""
        if self._path:
            with suppress(OSError):
                self._path.parent.mkdir(parents=True, exist_ok=True)
                partial = self._path.with_suffix(".partial")  # Ctrl-C may come in mid-write
                partial.write_text(json.dumps(asdict(progress)))
                partial.replace(self._path)

    def clear(self) -> None:
        if self._path:
            with suppress(OSError):
                self._path.unlink()
