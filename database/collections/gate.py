"""A request's only way to the collections.

Requests never see the catalog. Each gets a gate that holds its principal, and every plan and write
passes through a collection that the gate has handed out. So none can forget who asks.
"""

from collections.abc import Awaitable, Callable, Mapping
from functools import partial
from typing import Any

from ...storage.queries.aliases import AliasChange
from ...storage.records import Definition, NameTaken, NoSuchCollection
from ..errors import ApiError, no_collection, quoted
from ..models.registry import Models
from ..query.settings_check import CheckSettings
from ..runtime.threads import WRITING
from ..state.schema import Schema
from .backups import Backups
from .catalog import EVERYTHING, Catalog
from .collection import Collection, NarrowedCollection
from .description import CollectionDescription
from .held import Held
from .principal import Grant, Principal, Right

READING, MANAGING = Grant(Right.READ), Grant(Right.MANAGE)


class Gate:
    """The catalog, as a principal that may see every collection uses it."""

    __slots__ = ("_catalog", "_principal", "threads")

    def __init__(self, catalog: Catalog, principal: Principal) -> None:
        self._catalog = catalog
        self._principal = principal
        self.threads = catalog.runtime.threads

    @property
    def models(self) -> Models:
        self._principal.require_read()
        return self._catalog.models

    def require_managing(self) -> None:
        self._principal.require_whole_server()
        self._principal.require_write()

    async def for_reading(self, name: str, min_version: int | None = None) -> Collection:
        """For a read, which then sees every write that has been answered."""
        self._principal.require_read()
        return self._hold(name, await self._catalog.for_reading(name, min_version))

    async def catch_up(self, name: str) -> Collection:
        """For a read that must do so even on a server that allows stale reads."""
        self._principal.require_read()
        return self._hold(name, await self._catalog.catch_up(name))

    async def for_writing(self, name: str) -> Collection:
        self._principal.require_read()
        return self._hold(name, await self._catalog.for_writing(name))

    async def listing(self) -> list[CollectionDescription]:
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
        self.require_managing()
        catalog, definition = self._catalog, (name, dim, metric, settings, properties)
        CheckSettings(settings, Schema.of(Definition(*definition))).for_count(0)
        try:
            await self.threads.on(WRITING, catalog.store.create, *definition)
        except NameTaken:
            kind = "alias" if name in await catalog.aliases() else "collection"
            message = f"the {kind} {quoted(name)} already exists"
            raise ApiError("collection_exists", message) from None
        await catalog.siblings.tell(name)
        return self._hold(name, await catalog.from_sql(name))

    async def aliases(self) -> dict[str, str]:
        self._principal.require_read()
        return dict(await self._catalog.aliases())

    async def change_aliases(self, change: AliasChange) -> dict[str, str]:
        """Replaces them all by `change` of them, or if that raises, changes none."""
        self.require_managing()
        try:
            aliases = await self.threads.on(WRITING, self._catalog.store.change_aliases, change)
        except NameTaken as taken:
            message = f"{quoted(str(taken))} is a collection's name, so it cannot be an alias"
            raise ApiError("collection_exists", message) from None
        except NoSuchCollection as missing:
            raise no_collection(str(missing)) from None
        await self._catalog.siblings.tell(EVERYTHING)
        await self._catalog.hear(EVERYTHING)
        return aliases

    def backups(self) -> Backups:
        self._principal.require_whole_server()
        if not self._principal.may_write or self._principal.quota is not None:
            raise ApiError("forbidden", "backups are for the write key alone")
        return Backups(self._catalog)

    def _hold(self, name: str, held: Held) -> Collection:
        grant = MANAGING if self._principal.may_write else READING
        if (quota := self._principal.quota) is not None:
            grant = grant._replace(quota=quota)
        return Collection(self._catalog, held, name, grant)


class TokenGate(Gate):
    """The catalog, as a token that lists its collections uses it.

    Any other name is refused in the same words, whether or not there is such a collection.
    """

    __slots__ = ("_grants",)

    def __init__(self, catalog: Catalog, principal: Principal, grants: Mapping[str, Grant]) -> None:
        super().__init__(catalog, principal)
        self._grants = grants

    async def for_reading(self, name: str, min_version: int | None = None) -> Collection:
        return await self._granted(
            name, partial(self._catalog.for_reading, min_version=min_version)
        )

    async def catch_up(self, name: str) -> Collection:
        return await self._granted(name, self._catalog.catch_up)

    async def for_writing(self, name: str) -> Collection:
        return await self._granted(name, self._catalog.for_writing)

    async def listing(self) -> list[CollectionDescription]:
        aliases, found = await self._catalog.aliases(), []
        for name in sorted({aliases.get(name, name) for name in self._grants}):
            try:
                found.append(await (await self.for_reading(name)).describe())
            except ApiError as error:
                if error.code != "collection_not_found":
                    raise
        return found

    async def aliases(self) -> dict[str, str]:
        """Those that it names, and those of a collection that it has whole.

        The other aliases of a shared collection may be named after other tenants.
        """
        aliases, grants = await self._catalog.aliases(), self._grants
        whole = {aliases.get(name, name) for name in grants if grants[name].filter is None}
        return {alias: to for alias, to in aliases.items() if alias in grants or to in whole}

    async def _granted(self, name: str, fetch: Callable[[str], Awaitable[Held]]) -> Collection:
        if grant := self._grants.get(name):
            held = await fetch(name)
        else:
            aliases = await self._catalog.aliases()
            self._grant_for(name, aliases.get(name, name), aliases)
            held = await fetch(name)  # which may learn that an alias has moved
            grant = self._grant_for(name, held.record.name, await self._catalog.aliases())
        if grant.filter is None:
            return Collection(self._catalog, held, name, grant)
        return NarrowedCollection(self._catalog, held, name, grant, grant.filter)

    def _grant_for(self, asked: str, own: str, aliases: Mapping[str, str]) -> Grant:
        """The one under the collection's own name, or else the first under an alias of it."""
        by_alias = (grant for name, grant in self._grants.items() if aliases.get(name) == own)
        if grant := self._grants.get(own) or next(by_alias, None):
            return grant
        raise ApiError("forbidden", f"the token gives no access to {quoted(asked)}")
