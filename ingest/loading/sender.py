"""Sends one batch while the next is read. With only one on its way, writes keep their order."""

from concurrent.futures import Future
from functools import partial

from ...client import wire
from ...client.blocking import BlockingRoutes
from ...client.exchange import NewPoint
from ...client.vectors import UNNAMED
from ..background import in_background
from ..files.points import FilePoint
from .checkpoint import Checkpoint, SavedProgress, packed


class Sender:
    """Gathers points into batches, sends them in order, and saves the progress after each."""

    def __init__(
        self,
        client: BlockingRoutes,
        collection: str,
        batch_size: int,
        checkpoint: Checkpoint,
        done: int,
    ) -> None:
        """The first `done` points are in the collection already, and are not sent."""
        self.stored = done
        self.truncated = 0  # points whose text was past their model's limit
        self._client = client
        self._collection = collection
        self._batch_size = batch_size
        self.checkpoint = checkpoint
        self._to_pass = done
        self._batch: list[object] = []
        self._bytes = 0
        self._last: tuple[str, FilePoint] | None = None
        self._sending: Future[None] | None = None

    def add(self, prefix: str, points: list[FilePoint]) -> None:
        """Queues points, with `prefix` before each id. A full batch waits for the one before it."""
        passed = min(self._to_pass, len(points))
        self._to_pass -= passed
        prepared = self._client._exchange.prepared
        for point in points[passed:]:
            vectors = {UNNAMED: point.vector, **point.vectors}
            item, size = prepared(NewPoint(prefix + point.id, vectors, point.metadata))
            self._batch.append(item)
            self._bytes += size
            self._last = prefix, point
            if len(self._batch) >= self._batch_size or self._bytes >= wire.BATCH_BYTES:
                self._dispatch()

    def flush(self) -> None:
        """Returns once every point that was added is stored."""
        self._dispatch()
        self._wait()

    def _wait(self) -> None:
        if self._sending:
            self._sending.result()

    def _dispatch(self) -> None:
        self._wait()
        if self._batch and self._last:
            self._sending = in_background(partial(self._send, self._batch, *self._last))
            self._batch, self._bytes = [], 0

    def _send(self, batch: list[object], prefix: str, last: FilePoint) -> None:
        written = self._client._insert_prepared(self._collection, batch)
        version, self.truncated = written.version, self.truncated + written.truncated
        self.stored += len(batch)
        progress = SavedProgress(self.stored, version, prefix + last.id, packed(last.vector))
        self.checkpoint.save(progress)
