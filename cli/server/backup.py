"""`orthoplex backup`."""

import argparse
import sys
from contextlib import closing

from . import flags


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declares its flags."""
    parser.add_argument("file", type=flags.path, metavar="FILE", help="the backup to write")
    flags.add_database(parser)
    flags.add_collections(parser)
    parser.add_argument("--replace", action="store_true", help="overwrite FILE if it exists")


def run(args: argparse.Namespace) -> int:
    """Writes the backup, and returns the exit status."""
    from ...storage.backup import back_up, summary
    from ...storage.location import Location
    from ...storage.records import StorageError

    try:
        if args.file.exists() and not (args.replace and args.file.is_file()):
            raise StorageError(f"{args.file} exists; --replace overwrites a file")
        with closing(Location.of(args.database, args.data_dir).open(create=False)) as store:
            saved = back_up(store, args.file, args.collection)
    except StorageError as error:
        print(f"orthoplex: {error}", file=sys.stderr)
        return 1
    print(f"Backed up {summary(saved)} to {args.file}")
    return 0
