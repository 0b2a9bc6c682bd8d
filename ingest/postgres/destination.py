"""The collection that a table goes into."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from statistics import mode
from typing import Any

from ...client import wire
from ...client.blocking import BlockingRoutes
from ...client.errors import ConflictError, InvalidRequestError, NotFoundError
from ...client.results import Collection
from ...client.vectors import rounded
from ..files.points import Reject, vector_fault
from ..files.table import Note
from ..loading.embedding import Embedding, note_truncated
from ..loading.rejects import Rejects
from .connection import TableError
from .roles import Roles
from .rows import Row

SHOWN_BAD_ROWS = 10  # in a row; a table may have millions that wait for their vectors
OF_A_ROW = {"sparse_config", "multivector_config"}  # strict mode's other limits refuse any row


@dataclass(frozen=True)
class Wishes:
    name: str
    metric: str | None
    new_metric: str  # for a collection that is made: the one given, or that of the table's index
    index: dict[str, Any] | None
    batch_size: int
    prune: bool
    dtype: str | None = None
    embedding: Embedding | None = None


class Destination:
    """Writes rows to the collection, which it makes if need be, and reports those that are bad."""

    def __init__(
        self, client: BlockingRoutes, wishes: Wishes, rejects: Rejects | None, note: Note
    ) -> None:
        self.wishes = wishes
        self.collection: Collection | None = None
        self.version = 0  # after the last write from here
        self.stored = self.skipped = self.pruned = 0
        self._client = client
        self._rejects = rejects
        self._note = note
        self._unreported = 0  # bad rows since the last call of `sum_up`
        self._truncated = 0  # the same, of texts past the model's limit
        self._sparse_names: set[str] = set()  # those that the collection is known to have
        self._refused: set[str] = set()  # what only the server found fault with

    def look_up(self, roles: Roles) -> None:
        """Finds out whether the collection exists. Raises if the table's vectors cannot go in."""
        try:
            self.collection = found = self._client.get_collection(self.wishes.name)
        except NotFoundError:
            self.collection = None
            return
        self._sparse_names.clear()
        if self.wishes.embedding:
            self.wishes.embedding.collection(self._client, found.name, self._note)
        if not roles.vector:
            return
        if not found.dim:
            raise TableError(f"{found.name!r} has no unnamed vector to take {roles.vector.name!r}")
        if self.wishes.metric not in (None, found.metric):
            raise TableError(f"{found.name!r} exists with the metric {found.metric} (see --metric)")
        if self.wishes.dtype not in (None, found.dtype):
            raise TableError(f"{found.name!r} exists, and stores {found.dtype} (see --store-as)")
        if roles.dim not in (None, found.dim):
            raise TableError(
                f"{roles.vector.name!r} has {roles.dim:,} dimensions, and {found.name!r} takes "
                f"{found.dim:,}. Load another collection, or drop that one"
            )

    def write(self, roles: Roles, rows: list[Row]) -> set[str]:
        """Stores the rows that can be points, and reports the rest. Returns the ids stored."""
        collection = self.collection or self._create(roles, rows)
        if collection:
            rows = [
                checked(row, collection.dim, collection.metric, collection.dtype) for row in rows
            ]
            for name in {column.name for column in roles.sparse} - self._sparse_names:
                self._client.add_vector(self.wishes.name, name, kind="sparse")
                self._sparse_names.add(name)
        for row in rows:
            if row.fault or not collection:
                self._report(roles, row, row.fault or "the vector has no values, or too many")
        sound = [row for row in rows if collection and not row.fault]
        step = self.wishes.batch_size
        batches = (sound[start : start + step] for start in range(0, len(sound), step))
        return {id for batch in batches for id in self._insert(roles, batch)}

    def delete(self, ids: Iterable[str]) -> None:
        """Deletes these points, of which some may be absent or have ids that cannot be."""
        possible = [id for id in ids if 0 < len(id.encode()) <= wire.MAX_ID_BYTES]
        if self.collection and possible:
            written = self._client.delete(self.wishes.name, possible)
            self.version, self.pruned = written.version, self.pruned + written.count

    def wait_for_writes(self) -> None:
        """Queues behind any write that a follower had sent when it was killed."""
        if self.collection:
            self._client.delete(self.wishes.name, [])

    def other_ids(self, prefix: str, sorted_ids: Iterator[bytes]) -> Iterator[str]:
        """The collection's ids that begin with `prefix` and are not among `sorted_ids`."""
        after, theirs = None, next(sorted_ids, None)
        while self.collection:
            page, after = self._client._scroll_ids(self.wishes.name, after)
            for id in page:
                while theirs is not None and theirs < id.encode():
                    theirs = next(sorted_ids, None)
                if theirs != id.encode() and id.startswith(prefix):
                    yield id
            if after is None:
                break

    def has_reached(self, version: int) -> bool:
        """False if the collection is gone, or older than it was: made anew, or from a backup."""
        try:
            self._client.count(self.wishes.name, min_version=version)
        except NotFoundError:
            return self.collection is None and version == 0
        except ConflictError:
            return False
        return True

    def holds_most_of(self, rows: list[Row]) -> bool:
        """Whether at least half of these rows, which were all written, are there as they were."""
        if not (found := self.collection):
            return True
        sound = [
            row for row in rows if not checked(row, found.dim, found.metric, found.dtype).fault
        ]
        sound = [row for row in sound if row.id not in self._refused]
        vectors = {row.id: row.vector for row in sound if row.vector is not None}
        if dense := {id: rounded(each, found.dtype).tobytes() for id, each in vectors.items()}:
            points = self._client.get(found.name, dense)
            there, alike = len(points), sum(p.vector.tobytes() == dense[p.id] for p in points)
        else:
            ids = [row.id for row in sound]
            there = alike = self._client.count(found.name, filter={"$id": {"$in": ids}})
        if 2 * alike >= len(sound):
            return True
        # With expiry, a point that is missing tells nothing.
        return 2 * alike >= there and bool(self._client.get_collection(found.name).expiry)

    def holds_any_of(self, rows: list[Row]) -> bool:
        ids = [row.id for row in rows if not row.fault]
        return self._client.count(self.wishes.name, filter={"$id": {"$in": ids}}) > 0

    def sum_up(self) -> None:
        """Says how many bad rows were not shown, and from now on shows them again."""
        if self._unreported > SHOWN_BAD_ROWS:
            where = f"see {self._rejects.path}" if self._rejects else "--rejects FILE lists them"
            self._note(f"Skipped {self._unreported:,} bad rows in all; {where}")
        note_truncated(self._truncated, self._note)
        self._unreported = self._truncated = 0

    def _create(self, roles: Roles, rows: list[Row]) -> Collection | None:
        name, dim = self.wishes.name, usual_dim(roles, rows)
        metric = self.wishes.new_metric if dim else "cosine"  # the client's word for none given
        if self.wishes.embedding:
            self.collection = self.wishes.embedding.collection(self._client, name, self._note)
            self._sparse_names = set()
        elif dim or not roles.vector:
            sparse = {column.name: {"kind": "sparse"} for column in roles.sparse}
            self.collection = self._client.create_collection(
                name,
                dim,
                metric,
                dtype=self.wishes.dtype if dim else None,
                vectors=sparse or None,
                index=self.wishes.index,
                exist_ok=True,
            )
            self._sparse_names = set(sparse)
            parts = [f"{dim:,} dimensions, {metric}"] if dim else []
            parts += [f"the sparse vector {each!r}" for each in sparse]
            self._note(f"Created {name!r}: {'; '.join(parts)}")
        return self.collection

    def _insert(self, roles: Roles, rows: list[Row]) -> list[str]:
        """The server refuses a batch for one row's sake, so halving it finds that row."""
        points = [row.point for row in rows]
        try:
            written = self._client._insert_points(self.wishes.name, points)
        except InvalidRequestError as error:
            if error.code == "dimension_mismatch":  # no row's fault: the collection was replaced
                raise
            if half := len(rows) // 2:
                return self._insert(roles, rows[:half]) + self._insert(roles, rows[half:])
            if error.strict_mode.keys() - OF_A_ROW:
                raise
            self._refused.add(rows[0].id)
            self._report(roles, rows[0], str(error).removeprefix("points[0]."))
            return []
        self.version, self._truncated = written.version, self._truncated + written.truncated
        self.stored += len(rows)
        return [row.id for row in rows]

    def _report(self, roles: Roles, row: Row, fault: str) -> None:
        self.skipped += 1
        self._unreported += 1
        if self._unreported <= SHOWN_BAD_ROWS:
            self._note(f"Skipped the row {row.id[:100]!r}: {fault}")
        if self._rejects:
            self._rejects.add(roles.relation.label, Reject(f"id {row.id}", fault, {"id": row.id}))


def usual_dim(roles: Roles, rows: list[Row]) -> int | None:
    """The dimensions that the column declares, or else the commonest among these rows."""
    vectors = (row.vector for row in rows if row.vector is not None)
    lengths = [len(vector) for vector in vectors if 0 < len(vector) <= wire.MAX_DIM]
    return roles.dim or (mode(lengths) if lengths else None)


def checked(row: Row, dim: int, metric: str, dtype: str | None = None) -> Row:
    """The row, with a fault if such a collection would refuse its vector."""
    fault = None if row.vector is None else vector_fault(row.vector, dim, metric, dtype)
    return row._replace(fault=fault) if fault else row
