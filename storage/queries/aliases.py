"""Aliases: further names for collections. Whoever changes them holds `Database.lock_names`."""

from collections.abc import Callable

from sqlalchemy import Connection, bindparam, delete, insert, select

from ..records import NameTaken, NoSuchCollection
from ..schema import aliases, collections

EVERY = select(aliases.c.alias, aliases.c.target)
TARGET = select(aliases.c.target).where(aliases.c.alias == bindparam("name"))
REMOVE = delete(aliases).where(aliases.c.alias == bindparam("name"))

AliasChange = Callable[[dict[str, str]], dict[str, str]]


def read_all(connection: Connection) -> dict[str, str]:
    return {row.alias: row.target for row in connection.execute(EVERY)}


def target_of(connection: Connection, alias: str) -> str | None:
    """The name of the alias's collection, or None if it is no alias."""
    target: str | None = connection.scalar(TARGET, {"name": alias})
    return target


def remove(connection: Connection, alias: str) -> None:
    connection.execute(REMOVE, {"name": alias})


def remove_all_of(connection: Connection, target: str) -> None:
    connection.execute(delete(aliases).where(aliases.c.target == target))


def replace_all(connection: Connection, change: AliasChange) -> dict[str, str]:
    """Stores and returns `change(current)`, or raises NameTaken or NoSuchCollection."""
    current = read_all(connection)
    wanted = dict(change(dict(current)))
    names = set(connection.scalars(select(collections.c.name)))
    for alias, target in wanted.items():
        if alias in names:
            raise NameTaken(alias)
        if target not in names:
            raise NoSuchCollection(target)
    if stale := current.items() - wanted.items():
        connection.execute(REMOVE, [{"name": alias} for alias, _ in stale])
    if fresh := wanted.items() - current.items():
        rows = [{"alias": alias, "target": target} for alias, target in fresh]
        connection.execute(insert(aliases), rows)
    return wanted
