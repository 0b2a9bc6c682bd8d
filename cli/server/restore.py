"""`orthoplex restore`."""

import argparse
import sys
from contextlib import closing

from . import flags


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declares its flags."""
    parser.add_argument("file", type=flags.path, metavar="FILE", help="the backup to read")
    flags.add_database(parser)
    flags.add_collections(parser)
    text = "overwrite collections that have the same names"
    parser.add_argument("--replace", action="store_true", help=text)


def run(args: argparse.Namespace) -> int:
    """Loads the backup, and returns the exit status."""
    from ...storage.backup import restore, summary
    from ...storage.location import Location
    from ...storage.records import StorageError

    args.file.stat()  # so that a mistyped name makes no database
    try:
        location = Location.of(args.database, args.data_dir)
        with closing(location.open()) as store:
            saved = restore(store, args.file, args.collection, args.replace)
    except StorageError as error:
        print(f"orthoplex: {error}", file=sys.stderr)
        return 1
    print(f"Restored {summary(saved)} into {location}")
    return 0
