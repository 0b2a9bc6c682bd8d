"""Files are synced all the way to the disk, on macOS too."""

import errno
import fcntl
import os
import stat

import numpy as np
import pytest

from orthoplex.database.replica.snapshots.array_file import ArrayFile
from orthoplex.index import Index
from orthoplex.storage import archive

F_FULLFSYNC = 51


def save_index(folder):
    Index(2).save(folder / "file")


def write_archive(folder):
    with archive.writing(folder / "file") as file:
        file.add("a", np.zeros(1))


def write_array(folder):
    ArrayFile.written(folder, memoryview(b"a"))


@pytest.mark.parametrize("is_supported", [True, False])
@pytest.mark.parametrize(
    ("write", "synced"),
    [
        (save_index, ["file", "folder"]),
        (write_archive, ["file", "folder"]),
        (write_array, ["file"]),
    ],
)
def test_a_full_sync_is_asked_for_where_there_is_one(
    tmp_path, monkeypatch, write, synced, is_supported
):
    full, plain = [], []

    def kind(descriptor):
        return "folder" if stat.S_ISDIR(os.fstat(descriptor).st_mode) else "file"

    def control(descriptor, command):
        assert command == F_FULLFSYNC
        full.append(kind(descriptor))
        if not is_supported:
            raise OSError(errno.ENOTSUP, "not on this file system")

    monkeypatch.setattr(fcntl, "F_FULLFSYNC", F_FULLFSYNC, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", control)
    monkeypatch.setattr(os, "fsync", lambda descriptor: plain.append(kind(descriptor)))
    write(tmp_path)
    assert (full, plain) == (synced, [] if is_supported else synced)
