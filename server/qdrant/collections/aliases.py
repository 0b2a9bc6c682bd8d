"""Aliases: further names for collections, which work wherever a name does."""

from collections.abc import Mapping
from typing import Self

from pydantic import Field, model_validator

from ....database.errors import ApiError, quoted
from ....database.limits import MAX_BATCH
from ....database.requests.body import Body
from ....database.requests.common import NewName
from ...http.routing import RequestGate
from ..routing import COLLECTION, new_router
from ..values import only_field


class CreateAlias(Body):
    """An alias that exists already is moved."""

    alias_name: NewName
    collection_name: str


class DeleteAlias(Body):
    """The alias need not exist."""

    alias_name: str


class RenameAlias(Body):
    """The old alias must exist."""

    old_alias_name: str
    new_alias_name: NewName


class Action(Body):
    create_alias: CreateAlias | None = None
    delete_alias: DeleteAlias | None = None
    rename_alias: RenameAlias | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        return only_field(self)


class ChangeAliases(Body):
    """Actions that are taken in order, all or none."""

    actions: list[Action] = Field(max_length=MAX_BATCH, fail_fast=True)

    def applied(self, aliases: dict[str, str]) -> dict[str, str]:
        for action in self.actions:
            if create := action.create_alias:
                aliases[create.alias_name] = create.collection_name
            elif delete := action.delete_alias:
                aliases.pop(delete.alias_name, None)
            elif rename := action.rename_alias:
                if rename.old_alias_name not in aliases:
                    message = f"the alias {quoted(rename.old_alias_name)} does not exist"
                    raise ApiError("collection_not_found", message)
                aliases[rename.new_alias_name] = aliases.pop(rename.old_alias_name)
        return aliases


routes = new_router()


@routes.post("/collections/aliases")
async def change_aliases(gate: RequestGate, body: ChangeAliases) -> object:
    """No request sees some of the actions without the others."""
    await gate.change_aliases(body.applied)
    return True


@routes.get("/aliases")
async def list_aliases(gate: RequestGate) -> object:
    return _listed(await gate.aliases())


@routes.get(COLLECTION + "/aliases")
async def collection_aliases(gate: RequestGate, name: str) -> object:
    """A collection that does not exist has none."""
    return _listed({alias: to for alias, to in (await gate.aliases()).items() if to == name})


def _listed(aliases: Mapping[str, str]) -> object:
    pairs = sorted(aliases.items())
    return {"aliases": [{"alias_name": alias, "collection_name": to} for alias, to in pairs]}
