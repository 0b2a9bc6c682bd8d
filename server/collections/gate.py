"""A route's only way to the collections.

Routes never see the catalog. Each request gets a gate that holds its principal, and every plan and
write passes through a collection that the gate has handed out. So no route can forget who asks.
"""

from collections.abc import Mapping
from typing import Any

from ...storage.queries.aliases import AliasChange
from .catalog import Catalog
from .collection import Collection
from .description import CollectionDescription
from .principal import Principal


class Gate:
    """The catalog, as one principal may use it."""

    __slots__ = ("_catalog", "_principal")

    def __init__(self, catalog: Catalog, principal: Principal) -> None:
        self._catalog = catalog
        self._principal = principal

    async def find(self, name: str, min_version: int | None = None) -> Collection:
        """For a read. Asks SQL only if memory has no such collection, or too old a one."""
        self._principal.require_read()
        entry = await self._catalog.find(name, min_version)
        return Collection(self._catalog, entry, self._principal)

    async def latest(self, name: str) -> Collection:
        """For a read that must see every write that any server has acknowledged."""
        self._principal.require_read()
        return Collection(self._catalog, await self._catalog.latest(name), self._principal)

    async def confirm(self, name: str) -> Collection:
        """For a write. Asks SQL, as another process may just have made or dropped it."""
        self._principal.require_read()
        return Collection(self._catalog, await self._catalog.confirm(name), self._principal)

    async def listing(self) -> list[CollectionDescription]:
        """Every collection, in the order of their names."""
        self._principal.require_read()
        return await self._catalog.listing()

    async def create(
        self,
        name: str,
        dim: int,
        metric: str,
        settings: Mapping[str, Any],
        properties: Mapping[str, Any],
    ) -> Collection:
        """Makes an empty collection."""
        self._principal.require_write()
        entry = await self._catalog.create(name, dim, metric, settings, properties)
        return Collection(self._catalog, entry, self._principal)

    async def aliases(self) -> dict[str, str]:
        """Each alias, with its collection's name."""
        self._principal.require_read()
        return await self._catalog.aliases()

    async def change_aliases(self, change: AliasChange) -> dict[str, str]:
        """Replaces them all by `change` of them, or if that raises, changes none."""
        self._principal.require_write()
        return await self._catalog.change_aliases(change)
