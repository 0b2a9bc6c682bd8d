"""Sends one batch while the next is read. With only one on its way, writes keep their order."""

from concurrent.futures import Future
from functools import partial

from .. import wire
from ..background import in_background
from ..clients import Client
from ..files.points import FilePoint
from ..vectors import UNNAMED, encode_point
from .checkpoint import Checkpoint, SavedProgress, packed


class Sender:
    """Gathers points into batches, sends them in order, and saves the progress after each."""

    def __init__(
        self, client: Client, collection: str, batch_size: int, checkpoint: Checkpoint, done: int
    ) -> None:
        """The first `done` points are in the collection already, and are not sent."""
        self.stored = done
        self._client = client
        self._collection = collection
        self._batch_size = batch_size
        self._checkpoint = checkpoint
        self._to_pass = done
        self._batch: list[bytes] = []
        self._bytes = 0
        self._last: tuple[str, wire.Vectors | None] | None = None
        self._sending: Future[None] | None = None

    def add(self, id: str, point: FilePoint) -> None:
        """Queues a point under `id`. If that fills a batch, first waits for the one before it."""
        if self._to_pass:
            self._to_pass -= 1
            return
        if point.vector is not None and not point.vectors:
            self._batch.append(wire.encode_point(id, point.vector, point.metadata))
        else:
            vectors = {UNNAMED: point.vector, **point.vectors}
            self._batch.append(encode_point(id, vectors, point.metadata))
        self._bytes += len(self._batch[-1])
        self._last = id, point.vector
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

    def _send(self, batch: list[bytes], last_id: str, last_vector: wire.Vectors | None) -> None:
        written = self._client._insert_encoded(self._collection, batch)
        self.stored += len(batch)
        self._checkpoint.save(
            SavedProgress(self.stored, written.version, last_id, packed(last_vector))
        )
