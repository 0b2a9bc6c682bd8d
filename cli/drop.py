"""`orthoplex drop`: deletes a collection and its points for good."""

from dataclasses import asdict

from . import flags
from .parsing import command
from .target import Target, targeted
from .terminal import confirm, counted, print_json, printable


@command
@flags.collection
@flags.yes
@targeted
def run(name: str, yes: bool, target: Target, as_json: bool) -> None:
    with target.connected() as client:
        found = client.get_collection(name)
        if found.name != name:  # either might be meant, and only one can be undone
            raise ValueError(
                f"{name!r} is an alias of {found.name!r}. Drop the collection by its own name,"
                f" or remove the alias with: orthoplex alias --unset {name}"
            )
        if not yes:
            confirm(f"Drop {name!r} and its {counted(found.count, 'point')}")
        dropped = client.drop_collection(name)
    if as_json:
        print_json(asdict(dropped))
    else:
        print(printable(f"Dropped {name!r} and its {counted(dropped.count, 'point')}."))
