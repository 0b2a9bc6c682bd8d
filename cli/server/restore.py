"""`orthoplex restore`."""

from contextlib import closing
from pathlib import Path

from ...client.routes.requests import named
from ...database.collections.backups import restore
from ...storage.backup_contents import summary
from ...storage.location import Location
from ...storage.places import place_of
from ..parsing import command, option
from . import backup_flags


@command
@backup_flags.shared
@option("--replace", is_flag=True, help="overwrite collections that have the same names")
@option("--as", "new_name", metavar="NEW", help="give the one collection this name")
def run(
    where: str,
    url: str | None,
    data_dir: Path,
    database: str | None,
    names: tuple[str, ...],
    replace: bool,
    new_name: str | None,
) -> None:
    if new_name is not None:
        named(new_name)
    if server := backup_flags.server(url):
        with server.connected() as client:
            saved = client.restore(where, names or None, replace=replace, as_=new_name)
        into = client.url
    else:
        location = Location.of(database, data_dir)
        # The file comes first, so that a mistyped name makes no database.
        with place_of(where).opened() as file, closing(location.open()) as store:
            saved = restore(store, file, names, replace, new_name)
        into = str(location)
    print(f"Restored {summary(saved)} into {into}")
