"""Where a shard keeps its snapshots, on its worker's own disk."""

import hashlib
import os
from contextlib import suppress
from pathlib import Path

import dask

from ....storage.location import Location
from ....storage.records import Share
from ...replica.snapshots.folder import SnapshotFolder, delete_ours


def folder_of(location: Location, share: Share, seconds: float, scratch: str) -> SnapshotFolder:
    """In the worker's data folder, or if it was given none, beside its `scratch` folder.

    Snapshots there for another number of shards would never be brought up to date, so they go.
    """
    database = hashlib.sha256(f"{location.url or location.path}".encode()).hexdigest()[:16]
    given = dask.config.get("orthoplex.data-dir", None) or os.environ.get("ORTHOPLEX_DATA_DIR")
    parent = Path(given or Path(scratch).with_name(f"orthoplex-{database}")) / "snapshots"
    ending = f"-of-{share.of}"
    with suppress(OSError):
        if seconds:
            delete_ours(parent, [name for name in os.listdir(parent) if not name.endswith(ending)])
    return SnapshotFolder(parent / f"shard-{share.number + 1}{ending}", seconds)
