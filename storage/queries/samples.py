"""The queries that each vector of a collection was tuned to. Their bytes are opaque here.

They are too large for the record, which every write reads. So each is a row of the parts table
under `~key`, which is negative and so no collection's key. Followers are never sent them.
"""

from collections.abc import Mapping

from sqlalchemy import Connection, delete, insert, select

from ..schema import parts


def read_all(connection: Connection, key: int) -> dict[int, bytes]:
    """By the vector's part."""
    wanted = select(parts.c.part, parts.c.value).where(parts.c.collection == ~key)
    return {part: bytes(value) for part, value in connection.execute(wanted)}


def write(connection: Connection, key: int, samples: Mapping[int, bytes | None]) -> None:
    """None removes one."""
    for part, value in samples.items():
        row = {"collection": ~key, "id": b"", "part": part}
        connection.execute(delete(parts).filter_by(**row))
        if value is not None:
            connection.execute(insert(parts), row | {"id_hash": 0, "version": 0, "value": value})
