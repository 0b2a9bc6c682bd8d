"""`orthoplex restore`."""

from contextlib import closing
from pathlib import Path

from ...storage.backup import restore, summary
from ...storage.location import Location
from ..parsing import argument, command, option
from . import flags


@command
@argument("file", type=flags.path, metavar="FILE")
@flags.data_dir
@flags.database
@flags.collections
@option("--replace", is_flag=True, help="overwrite collections that have the same names")
def run(
    file: Path, data_dir: Path, database: str | None, names: tuple[str, ...], replace: bool
) -> None:
    file.stat()  # so that a mistyped name makes no database
    location = Location.of(database, data_dir)
    with closing(location.open()) as store:
        saved = restore(store, file, names, replace)
    print(f"Restored {summary(saved)} into {location}")
