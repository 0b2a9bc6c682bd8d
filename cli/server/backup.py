"""`orthoplex backup`."""

from contextlib import closing
from pathlib import Path

from ...storage.backup import back_up, summary
from ...storage.location import Location
from ..parsing import argument, command, option
from . import flags


@command
@argument("file", type=flags.path, metavar="FILE")
@flags.data_dir
@flags.database
@flags.collections
@option("--replace", is_flag=True, help="overwrite FILE if it exists")
def run(
    file: Path, data_dir: Path, database: str | None, names: tuple[str, ...], replace: bool
) -> None:
    if file.exists() and not (replace and file.is_file()):
        raise ValueError(f"{file} exists; --replace overwrites a file")
    with closing(Location.of(database, data_dir).open(create=False)) as store:
        saved = back_up(store, file, names)
    print(f"Backed up {summary(saved)} to {file}")
