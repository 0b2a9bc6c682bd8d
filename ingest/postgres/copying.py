"""Copies a table, a view or a query once, and finds the points that it lacks."""

import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import closing
from functools import partial
from itertools import islice

from ...client import wire
from ..background import in_background
from . import selects
from .connection import Database
from .destination import Destination
from .policies import policy_digest, refuse_other_policies
from .roles import Roles
from .rows import Row, read_rows


def copy_once(
    database: Database, roles: Roles, destination: Destination, progress: Callable[[], None]
) -> None:
    """Streams all the rows of one snapshot, and sends each batch while the next is read."""

    def send(batch: list[Row]) -> None:
        stored = destination.write(roles, batch)
        if destination.wishes.prune:
            destination.delete({row.id for row in batch} - stored)

    sending: Future[None] | None = None
    with closing(read_rows(database, roles, selects.all_rows(roles))) as rows:
        while batch := next_batch(rows):
            if sending:
                sending.result()
            sending = in_background(partial(send, batch))
            progress()
    if sending:
        sending.result()


def next_batch(rows: Iterator[Row]) -> list[Row]:
    batch, size = [], 0
    for row in islice(rows, wire.MAX_ITEMS):
        batch.append(row)
        size += row.size
        if size >= wire.BATCH_BYTES:
            break
    return batch


def table_ids(database: Database, roles: Roles, policies: str | None = None) -> Iterator[bytes]:
    """Every row's id, in order. Raises under other `policies`.

    They wait in a file, so that the table is not locked while the server is asked.
    """
    with tempfile.TemporaryFile("w+") as file:
        with database.transaction(read_only=True):
            # COPY takes its snapshot before its lock, and would find a rewritten table empty.
            database.run(selects.all_rows(roles, limit=0))
            if policies is not None:
                now = policy_digest(database, roles.relation)
                refuse_other_policies(roles.relation, policies, now)
            with database.copy(selects.sorted_ids(roles), ["bytea"]) as ids:
                file.writelines(id.hex() + "\n" for (id,) in ids if id is not None)
        file.seek(0)
        yield from map(bytes.fromhex, file)


def other_ids(
    database: Database, roles: Roles, destination: Destination, policies: str | None = None
) -> Iterator[list[str]]:
    """In batches, the ids of the collection's points that no row has."""
    if destination.collection:
        ids = destination.other_ids(roles.id_prefix, table_ids(database, roles, policies))
        while batch := list(islice(ids, wire.MAX_ITEMS)):
            yield batch
