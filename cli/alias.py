"""`orthoplex alias`: lists the aliases, or changes some of them in one step."""

from .parsing import command, repeated
from .target import Target, targeted
from .terminal import note, print_json, print_table


@command
@repeated("--set", "pairs", nargs=2, metavar="ALIAS COLLECTION", help="make or move one")
@repeated("--unset", metavar="ALIAS", help="remove one")
@targeted
def run(
    pairs: tuple[tuple[str, str], ...], unset: tuple[str, ...], target: Target, as_json: bool
) -> None:
    wanted: dict[str, str] = {}
    for alias, collection in pairs:
        if wanted.setdefault(alias, collection) != collection:
            raise ValueError(f"--set gives {alias!r} two collections")
    with target.connected() as client:
        aliases = client.list_aliases()
        if unknown := [alias for alias in unset if alias not in aliases]:
            raise ValueError(f"there is no alias {unknown[0]!r}")
        if wanted or unset:
            aliases = client.change_aliases(set=wanted or None, unset=unset or None)
    if as_json:
        print_json({"aliases": aliases})
    elif aliases:
        print_table(["alias", "collection"], aliases.items())
    else:
        note("There are no aliases. Make one with: orthoplex alias --set ALIAS COLLECTION")
