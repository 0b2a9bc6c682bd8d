"""Remembers how far a load came, so that the same command need not send it all again.

It only saves time. Every write is an upsert, so a load that starts over ends the same.
"""

import hashlib
import json
import os
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from ..clients import Client
from ..files.sources import Source
from ..results import Collection
from ..wire import pack


@dataclass(frozen=True)
class Mark:
    points: int
    version: int  # the collection's, once they were stored
    last_id: str
    last_vector: str


class Checkpoint:
    def __init__(self, sources: list[Source], job: object) -> None:
        """`job` is all else that decides which points go where. A pipe has no checkpoint."""
        self._path = None
        if all(source.size is not None for source in sources):
            files = [(path.resolve(), path.stat()) for source in sources if (path := source.path)]
            stamps = [(path, stat.st_size, stat.st_mtime_ns, stat.st_ino) for path, stat in files]
            digest = hashlib.sha256(ascii((stamps, job)).encode()).hexdigest()[:32]
            cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
            self._path = Path(cache, "orthoplex", f"ingest-{digest}.json")

    def stored(self, client: Client, collection: Collection) -> int:
        """How many points an earlier run stored, if the collection shows that it still has them."""
        try:
            mark = Mark(**json.loads(self._path.read_text())) if self._path else None
        except (OSError, ValueError, TypeError):
            return 0
        # The batch that was on its way may have been stored too. After any other write, start over.
        if mark and 0 <= collection.version - mark.version <= 1:
            last = client.get(collection.name, [mark.last_id])
            if last and pack(last.vectors[0]) == mark.last_vector:
                return mark.points
        return 0

    def save(self, mark: Mark) -> None:
        if self._path:
            with suppress(OSError):
                self._path.parent.mkdir(parents=True, exist_ok=True)
                partial = self._path.with_suffix(".partial")  # Ctrl-C may come in mid-write
                partial.write_text(json.dumps(asdict(mark)))
                partial.replace(self._path)

    def clear(self) -> None:
        if self._path:
            with suppress(OSError):
                self._path.unlink()
