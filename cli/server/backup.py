"""`orthoplex backup`."""

from contextlib import closing
from pathlib import Path

from ...storage.backup import back_up
from ...storage.backup_contents import counts, summary
from ...storage.location import Location
from ...storage.places import place_of
from ..parsing import command, option
from . import backup_flags


@command
@backup_flags.shared
@option("--replace", is_flag=True, help="overwrite the file if it exists")
def run(
    where: str,
    url: str | None,
    data_dir: Path,
    database: str | None,
    names: tuple[str, ...],
    replace: bool,
) -> None:
    server, place = backup_flags.server(url), place_of(where)
    if not replace and place.exists():
        raise ValueError(f"{place} exists; --replace overwrites a file")
    if server:
        with server.connected() as client:
            saved = client.backup(where, names or None)
    else:
        with closing(Location.of(database, data_dir).open(create=False)) as store:
            saved = counts(back_up(store, place, names))
    print(f"Backed up {summary(saved)} to {place}")
