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


def other_ids(
    database: Database, roles: Roles, destination: Destination, policies: str | None = None
) -> Iterator[str]:
    """The ids of the collection's points that no row has. Raises under other `policies`.

    Both sides come sorted, so memory stays flat. The table's ids wait in a file, so that it is not
    locked while the server is asked.
    """
    if not destination.collection:
        return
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
        yield from destination.other_ids(roles.id_prefix, map(bytes.fromhex, file))


def prune(
    database: Database, roles: Roles, destination: Destination, policies: str | None = None
) -> None:
    """Deletes the points that no row has."""
    ids = other_ids(database, roles, destination, policies)
    while batch := list(islice(ids, wire.MAX_ITEMS)):
        destination.delete(batch)
